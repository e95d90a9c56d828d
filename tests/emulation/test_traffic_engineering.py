"""The traffic engineering methods on real networks, and segment routing on real switches."""

from dataclasses import replace

import pytest

import routefw
from routefw import Demand, InputError, Plan, Scenario, Segment, SegmentList, Trunk
from routefw.analysis import link_loads
from routefw_emulation import verify
from tests.emulation.cases import FULL, failed, rewrite, ring

pytestmark = pytest.mark.openvswitch

NETWORKS = ["Abilene", "Geant2012"] if FULL else ["Abilene"]
IGP_METHODS = ["segment-routing", "igp-weights"] if FULL else ["segment-routing"]
PACKETS = 10_000 if FULL else 1000


def load(corpus, name):
    folder = corpus / "repetita"
    return routefw.load(folder / f"{name}.graph", demands=folder / f"{name}.0000.demands")


def with_a_wrong_midpoint(plan):
    """One trunk goes by a node that none of its routes pass."""
    network = plan.scenario.network
    trunk = max(plan.trunks, key=lambda trunk: trunk.demand.mbps)
    passed = {node for route in trunk.routes for node in network.nodes_on(route.links)}
    midpoint = next(node for node in network.index if node not in passed)
    lists = (SegmentList([Segment(midpoint), Segment(trunk.target)]),)
    wrong = replace(trunk, segment_lists=lists)
    return trunk, plan.replace(trunks=[wrong if each is trunk else each for each in plan.trunks])


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("method", IGP_METHODS)
def test_an_igp_method_passes_under_sr_until_a_midpoint_is_wrong(
    routefw_testbed, corpus, method, network
):
    plan = routefw.plan(load(corpus, network), method)
    bed = routefw_testbed(plan.replace(update_interval_s=None), encoding="sr")
    busiest = plan.scenario.network.links[link_loads(plan).argmax()]
    faults = [f"link:{busiest.source},{busiest.target}@1+1", "replan:ecmp@3+1"]
    result = verify(bed, faults=faults, packets=PACKETS)
    print(*result.faults, *result.notes, sep="\n")
    assert result.ok, result.problems
    assert len(result.faults) == 4

    trunk, wrong = with_a_wrong_midpoint(bed.plan)
    bed.controller.apply(wrong.replace(scenario=bed.controller.plan().scenario), "sr")
    result = verify(bed, packets=PACKETS)
    assert result.check("delivery").ok
    (problem,) = result.check("routes").problems
    assert problem.startswith(f"trunk {trunk.name}: probes crossed")


if FULL:

    @pytest.mark.parametrize("network", NETWORKS)
    @pytest.mark.parametrize("method", ["min-max", "max-flow", "semi-oblivious"])
    def test_a_method_with_explicit_routes_passes(corpus, method, network):
        # At twice the load not all fits, so max-flow admits some trunks only in part.
        result = routefw.emulate(load(corpus, network).scaled(2), method)
        assert result.ok, result.problems
        assert method != "max-flow" or result.check("admitted part").ok


def steered(*nodes, vpn=None):
    demand = Demand("A", "D", 1.0, vpn=vpn)
    lists = [SegmentList([Segment(node) for node in nodes])]
    return Plan(Scenario(ring(), [demand]), [Trunk(demand, segment_lists=lists)])


def test_a_stack_is_only_popped_and_a_swap_in_it_is_caught(routefw_testbed):
    bed = routefw_testbed(steered("C", "E", "D"), backend="rootless", encoding="sr")
    assert verify(bed, packets=40).ok
    journey = bed.probe("A", "D")
    assert [len(stack) for stack in journey.labels] == [3, 2, 2, 2, 1, 1, 0]

    bed.apply(steered("D", "B", "D"))
    label = bed.probe("A", "D").labels[0][0].value
    for first, second in "BC", "EF":
        rewrite(bed, first, "flows", rf"({label},.*actions=)", r"\1set_field:77->mpls_label,")
        rewrite(bed, second, "flows", f"mpls_label={label},", "mpls_label=77,")
    result = verify(bed, packets=40)
    assert failed(result) == {"labels"}
    assert "a label was swapped" in result.problems[0]


def test_a_stack_too_deep_is_refused_before_anything_is_built():
    with pytest.raises(InputError, match=r"trunk A→D.*needs 4 labels"):
        routefw.emulate(steered("C", "E", "D", vpn="red"), encoding="sr")
