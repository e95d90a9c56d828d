"""Real packets against the one rule for failure, for each kind of plan."""

from pathlib import Path

import pytest

import routefw
from routefw import Demand, Plan, Route, Scenario, Segment, SegmentList, Trunk
from routefw.routing import use_plugin
from routefw_emulation import verify
from tests.emulation.cases import LOWER, UPPER, bypass, failed, rewrite, ring

pytestmark = pytest.mark.openvswitch

FILES = Path(__file__).parent / "files"
DEMAND = Demand("A", "D", 4.0)


def figures(result, quantity):
    (row,) = [row for row in result.comparison if row.quantity == quantity]
    return row.predicted, row.measured


def steered(*nodes, **fields):
    """A plan without a method, so the controller follows its segments whatever fails."""
    lists = (SegmentList([Segment(node) for node in nodes]),)
    return Plan(Scenario(ring(), [DEMAND]), [Trunk(DEMAND, segment_lists=lists)], **fields)


def test_the_diamond_loses_nothing_with_its_controller_and_half_without(routefw_testbed):
    scenario, method = routefw.load(FILES / "diamond.yaml"), use_plugin(FILES / "static_ecmp.py")
    bed = routefw_testbed(routefw.plan(scenario, method), backend="rootless")
    result = verify(bed, faults=["link:A,B"], packets=200)
    assert result.ok, result.problems
    assert figures(result, "traffic delivered after link:A,B, Mbit/s") == (1000, 1000)
    assert figures(result, "max utilization after link:A,B") == pytest.approx((0.1, 0.1))

    bed.fail("controller")
    result = verify(bed, faults=["link:A,B"], packets=2400)
    assert result.ok, result.problems
    predicted, measured = figures(result, "traffic delivered after link:A,B, Mbit/s")
    assert (predicted, measured) == (500, pytest.approx(500, abs=100))


def test_a_segment_list_that_doubles_back_loads_its_links_twice(ring_bed):
    bed = ring_bed(steered("C", "A", "B", "D"))
    assert bed.probe("A", "D").links == (0, 2, 3, 1, 0, 2, 4)
    result = verify(bed, faults=["link:B,C"], packets=20)
    assert result.ok, result.problems
    assert list(result.loads.measured[:5]) == [8, 4, 8, 4, 4]
    # To C and back by the lower side, out to B and back, and the lower side once more.
    assert figures(result, "max utilization after link:B,C") == (0.8, 0.8)


def test_segments_follow_the_plan_s_weights(ring_bed):
    weights = [5.0 if link.id in UPPER else 1.0 for link in ring().links]
    result = verify(ring_bed(steered("D", weights=weights)), packets=20)
    assert result.ok, result.problems
    assert list(result.loads.measured.nonzero()[0]) == list(LOWER)


def test_a_live_route_that_is_not_the_rule_s_fails(ring_bed, monkeypatch):
    bed = ring_bed(steered("B", "D"))
    settle = bed.settle

    def settle_on_a_short_cut():
        settle()
        if bed.down:
            bypass(bed, LOWER)
        else:
            bed.ovs.ofctl("del-flows", bed.bridge("A"), "table=0,cookie=0/-1")

    monkeypatch.setattr(bed, "settle", settle_on_a_short_cut)
    result = verify(bed, faults=["link:B,C"], packets=20)
    assert failed(result) == {"routes: link:B,C"}
    route, *loads = result.check("routes: link:B,C").problems
    assert route == "trunk A→D: probes crossed A→E→F→D, not A→B→A→E→F→D"
    assert [problem.partition(":")[0] for problem in loads] == ["link A→B", "link B→A"]


def test_a_protected_trunk_stays_on_the_backup_that_a_dead_controller_left_it_on(ring_bed):
    routes = Route(UPPER), Route(LOWER, "backup")
    bed = ring_bed(Plan(Scenario(ring(), [DEMAND]), [Trunk(DEMAND, routes)]))
    result = verify(bed, faults=["link:B,C@1+2", "controller@2", "link:E,F@4"], packets=20)
    assert result.ok, result.problems
    events = "link:B,C", "link:B,C repaired", "link:E,F", "link:E,F repaired"
    delivered = [figures(result, f"traffic delivered after {x}, Mbit/s")[1] for x in events]
    assert delivered == [4, 4, 0, 4]


def half_admitted(mbps):
    demand = Demand("A", "D", mbps)
    routes = Route(UPPER, share=0.5), Route(LOWER, share=0.5)
    return Plan(Scenario(ring(), [demand]), [Trunk(demand, routes, admitted=0.5)])


@pytest.mark.paced
def test_a_half_admitted_trunk_is_policed_to_half(ring_bed):
    bed = ring_bed(half_admitted(1.0))
    result = verify(bed, faults=["link:B,C"], packets=400)
    assert result.ok, result.problems
    assert result.check("admitted part").measured == pytest.approx(0.5, rel=0.1)
    assert figures(result, "traffic delivered after link:B,C, Mbit/s") == (0.5, 0.5)

    rewrite(bed, "A", "flows", r"meter:\d+,", "")
    assert failed(verify(bed, packets=20)) == {"admitted part"}


@pytest.mark.paced
def test_a_meter_too_fast_to_overdrive_is_tried_at_a_smaller_scale(ring_bed):
    bed = ring_bed(plan := half_admitted(2000.0))
    result = verify(bed, packets=20)
    assert result.ok, result.problems
    assert result.check("admitted part").measured == pytest.approx(1000, rel=0.1)
    assert bed.controller.plan().trunks == plan.trunks
