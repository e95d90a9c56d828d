"""One routing under many matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from routefw.analysis.metrics.series import loads_by_matrix
from routefw.routing import routes_in_force
from tests.plans import failed_plans


@given(failed_plans(), st.sampled_from(["none", "local"]))
def test_a_long_series_gives_the_loads_of_its_matrices_one_by_one(case, reaction):
    force = routes_in_force(*case, reaction)
    matrices = np.random.default_rng(0).random((20, len(force.carried)))
    one_by_one = np.array([force.link_loads(mbps) for mbps in matrices])
    assert loads_by_matrix(force, matrices) == pytest.approx(one_by_one)
