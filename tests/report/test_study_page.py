"""The figures of a study."""

import numpy as np
import pytest

from routefw import study
from routefw.report.study_page import study_figures
from tests.experiments.series import series


def plots(result):
    return {figure.title: figure.plot for figure in study_figures(result)}


def test_no_figure_shows_a_row_that_drops_traffic_as_a_good_one():
    shown = plots(study(series(4, 15, back=5), ["cspf", "ecmp"], workers=0))
    cspf, ecmp, optimum = shown["Maximum utilization"].data
    assert (cspf.name, cspf.x[-1], cspf.y[-1]) == ("cspf (delivers 62.5%)", 0.5, 0.5)
    assert (ecmp.x[-1], ecmp.y[-1], optimum.x[-1]) == pytest.approx((1.5, 1, 0.75))
    assert [curve.y[-1] for curve in shown["Ratio to the optimum"].data] == [0.5, 1]
    solid, faint, delivered, *_ = shown["ring over time"].data
    assert (np.isnan(solid.y[1]), faint.opacity, delivered.y) == (True, 0.3, (1, 0.25))
    cspf, ecmp = shown["Quality against solve time"].data
    assert cspf.y[0] > ecmp.y[0] == pytest.approx(2)
    assert cspf.marker.symbol == ("circle-open",)


def test_a_long_series_is_thinned_without_losing_its_peak():
    loads = np.random.default_rng(0).uniform(1, 2, 4000)
    loads[1234] = 9
    shown = plots(study(series(*loads), ["ecmp"], optimum=False))
    for trace, axis in ((shown["ring over time"], "y"), (shown["Maximum utilization"], "x")):
        assert len(trace.data[0][axis]) <= 1500
        assert max(trace.data[0][axis]) == pytest.approx(0.9)
