"""The compiled ECMP kernel, against networkx and against the model's own IGP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Plan
from routefw.paths import EcmpLoads
from tests.networks import all_pairs, diamond, networks
from tests.plans import ecmp_paths

WORST_LINK_FAILURE = {"AttMpls": 2.109119, "Geant2012": 2.603330, "Uninett2010": 2.129539}


def by_networkx(network, matrix, weights):
    loads, names = np.zeros(len(weights)), list(network.index)
    down = np.flatnonzero(np.isinf(weights)).tolist()
    for (a, b), mbps in np.ndenumerate(matrix):
        for path, share in ecmp_paths(network, weights, names[a], names[b], down).items():
            loads[list(path)] += mbps * share
    return loads


@given(networks(), st.data())
def test_loads_stay_right_through_any_changes_and_undos(network, data):
    size, links = len(network.nodes), st.sampled_from(range(len(network.links)))
    matrix = np.random.default_rng(size).random((size, size))
    ecmp = EcmpLoads(network, matrix)
    for _ in range(4):
        before = ecmp.loads_mbps
        changes = data.draw(st.dictionaries(links, st.sampled_from([1, 2, 3, np.inf]), max_size=3))
        change = ecmp.set_weight(list(changes), list(changes.values()))
        assert before + change == pytest.approx(ecmp.loads_mbps)
        if data.draw(st.booleans()):
            ecmp.undo()
            assert ecmp.loads_mbps.tolist() == before.tolist()
    assert ecmp.loads_mbps == pytest.approx(by_networkx(network, matrix, ecmp.weights))
    assert ecmp.distances.tolist() == EcmpLoads(network, matrix, ecmp.weights).distances.tolist()


@pytest.mark.parametrize(
    "weights", [[0.1, 0.2, 0.3, 1e-30], [1e18, 1, 1e18, 1], [0.1, 0.7, 0.3, 0.5]]
)
def test_rounding_of_weights_loses_no_traffic_and_both_igps_agree(weights):
    scenario, weights = all_pairs(diamond()), np.repeat(weights, 2)
    loads = EcmpLoads(scenario.network, scenario.matrix_mbps(), weights).loads_mbps
    assert loads == pytest.approx(routefw.evaluate(Plan.from_weights(scenario, weights)).loads_mbps)
    network = scenario.network
    assert np.bincount(network.targets, loads) == pytest.approx(np.bincount(network.sources, loads))


def test_a_segment_list_loads_each_of_its_legs():
    ecmp = EcmpLoads(diamond(), np.zeros((4, 4)))
    assert ecmp.segment_loads(0, [~0, 0, 2], 4).tolist() == [6, 4, 2, 0, 2, 0, 2, 0]


@pytest.mark.parametrize(("link", "weight"), [(0, 0), (0, np.nan), (-1, 1)])
def test_a_bad_change_is_refused_and_changes_nothing(link, weight):
    ecmp = EcmpLoads(diamond(), np.ones((4, 4)))
    with pytest.raises(ValueError, match="weights must be above zero"):
        ecmp.set_weight(link, weight)
    assert ecmp.weights.tolist() == [1] * 8


@pytest.mark.parametrize(("name", "expected"), WORST_LINK_FAILURE.items())
def test_the_worst_link_failure_is_the_reference_one(corpus, name, expected):
    folder = corpus / "repetita"
    scenario = routefw.load(folder / f"{name}.graph", demands=folder / f"{name}.0000.demands")
    result = routefw.evaluate(routefw.plan(scenario, "ecmp"), failures="links", reaction="local")
    assert max(f.max_utilization for f in result.failures) == pytest.approx(expected, abs=1e-6)
