import math
import pickle

import numpy as np
import pytest

from routefw import (
    Calls,
    Demand,
    Fault,
    InputError,
    Link,
    Network,
    Node,
    Scenario,
    Series,
    Service,
    Sinusoid,
)
from tests.networks import diamond


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Link(0, "A", "B", math.nan), "A→B: capacity must be a finite number"),
        (lambda: Link(0, "A", "A", 1), "self-loop"),
        (lambda: Network([Node("A"), Node("A")], []), 'two nodes are named "A"'),
        (lambda: Network([Node("A")], [Link(0, "A", "B", 1)]), 'unknown node "B"'),
        (lambda: Network(diamond().nodes, [Link(1, "A", "B", 1)]), "is at position 0"),
        (lambda: Network(diamond().nodes, [Link(0, "A", "B", 1, 7)]), "not its reverse"),
        (lambda: Scenario(diamond(), [Demand("A", "d", 1)]), 'Did you mean "D"'),
        (lambda: Scenario(diamond(), [Demand("A", "D", -1)]), "zero or more"),
        (lambda: Scenario(diamond(), [Demand("A", "D", 1)] * 2), "listed twice"),
        (lambda: Scenario(diamond(), [Demand("A", "A", 1)]), "the same node"),
        (lambda: Scenario(diamond(), [Demand("A", "D", 1, "voice")]), 'unknown service "voice"'),
        (lambda: Scenario(diamond(), faults=[Fault("link", "A,D")]), 'unknown link "A,D"'),
        (lambda: Service("voice", dscp=64), "DSCP"),
        (lambda: Calls(1, burstiness=(0.5, 2)), "burstiness"),
        (lambda: Fault("switch"), "switch:A"),
    ],
)
def test_an_impossible_value_is_refused_with_its_place(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_parallel_cables_are_named_and_found_apart():
    network = Network.duplex([("A", "B", 1), ("B", "A", 2), ("B", "x,y", 3)])
    assert network.cables == {"A,B#1": (0, 1), "A,B#2": (2, 3), "B,x,y": (4, 5)}
    assert network.find_links("B, A") == (0, 1, 2, 3)
    assert network.find_links("A,B#2") == (2, 3)
    assert network.find_links("x,y,B") == (4, 5)
    assert [network.label(link) for link in (0, 2, 4)] == ["A→B#1", "B→A#2", "B→x,y"]


def test_removing_one_direction_leaves_the_other_one_way():
    reduced, whole_id = diamond().without([0])
    assert whole_id == (1, 2, 3, 4, 5, 6, 7)
    assert [link.reverse for link in reduced.links] == [None, 2, 1, 4, 3, 6, 5]


def test_arrays_stay_read_only_in_another_process():
    network = diamond()
    assert not network.capacities_mbps.flags.writeable
    assert not pickle.loads(pickle.dumps(network)).capacities_mbps.flags.writeable


@pytest.mark.parametrize(
    ("thin", "wide", "call_mbps"), [(155, 10_000, 1), (1.5, 1.5, 0.01), (1, 1e5, 0.1)]
)
def test_the_default_call_suits_the_size_of_the_links(thin, wide, call_mbps):
    demand = Demand("A", "B", 5)
    scenario = Scenario(Network.duplex([("A", "B", thin), ("B", "C", wide)]), [demand])
    assert scenario.offered_erlangs(demand) == pytest.approx(5 / call_mbps)


def test_mean_bandwidth_averages_over_the_burstiness():
    ratios = np.linspace(1.5, 2.5, 100_001)
    assert Calls(6, burstiness=(1.5, 2.5)).mean_mbps == pytest.approx(np.mean(6 / ratios), rel=1e-5)


def test_load_follows_its_profile():
    wave = Demand("A", "B", 10, profile=Sinusoid(0.5, period_s=400, phase_degrees=90))
    steps = Demand("A", "B", 10, profile=Series(60, (1, 3)))
    assert [wave.mbps_at(t) for t in (0, 100, 200)] == pytest.approx([15, 10, 5])
    assert [steps.mbps_at(t) for t in (59, 60, 120)] == [10, 30, 10]
