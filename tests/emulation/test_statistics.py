from random import Random

from routefw import Plan, Route, Trunk
from routefw.analysis import link_loads
from routefw_emulation.checks.statistics import check_shares, measure_loads, needs_more_probes
from routefw_emulation.traffic.lanes import lanes_of
from routefw_emulation.traffic.probing import Journey
from tests.emulation.cases import LOWER, UPPER, both_ways

SCENARIO = both_ways()
PLAN = Plan(
    SCENARIO, [Trunk(SCENARIO.demands[0], (Route(UPPER, share=0.3), Route(LOWER, share=0.7)))]
)
(LANE,) = lanes_of(PLAN)


def drawn(random, upper_share, count):
    paths = random.choices([UPPER, LOWER], [upper_share, 1 - upper_share], k=count)
    return {LANE: [Journey(None, 0.0, path) for path in paths]}


def passes(probed):
    loads = measure_loads(link_loads(PLAN), probed)
    return check_shares(SCENARIO.network, probed).ok, not any(loads.verdicts(SCENARIO.network))


def test_a_correct_split_passes_at_every_sample_size():
    random = Random(0)
    for count in (2, 16, 100, 600):
        for _ in range(200):
            assert passes(drawn(random, 20 / 64, count)) == (True, True)


def test_a_share_that_is_twenty_points_off_always_fails():
    random = Random(0)
    for _ in range(100):
        assert passes(drawn(random, 0.5, 1000)) == (False, False)


def test_a_route_that_no_probe_took_gets_a_second_look():
    assert needs_more_probes(LANE, [Journey(None, 0.0, LOWER)] * 4)
    assert not needs_more_probes(LANE, [Journey(None, 0.0, path) for path in (UPPER, LOWER, LOWER)])
