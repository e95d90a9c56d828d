"""DAR, and the ten-node examples on which it has reference values."""

import networkx as nx
import pytest
from hypothesis import given

import routefw
from routefw import Demand, Scenario, Service
from tests.networks import all_pairs, as_graph, diamond, networks, simple_paths


def test_a_full_mesh_gets_every_two_link_alternate_and_the_papers_reservation():
    plan = routefw.plan(routefw.load("example:ten-node-a"), "dar")
    network, trunk = plan.scenario.network, plan.trunks[0]
    routes = [network.nodes_on(route.links) for route in trunk.routes]
    assert routes == [("1", "2"), *(("1", str(via), "2") for via in range(3, 11))]
    assert trunk.overflow == "sticky"
    assert plan.reservation_mbps[0] == round(363**0.5 / 2)


@pytest.mark.parametrize("method", ["shortest-path", "dar"])
def test_network_b_has_the_first_choices_that_its_capacities_show(method):
    plan = routefw.plan(routefw.load("example:ten-node-b"), method)
    paths = (plan.scenario.network.nodes_on(trunk.routes[0].links) for trunk in plan.trunks)
    detours = {"-".join(nodes) for nodes in paths if len(nodes) > 2}
    assert detours == {"2-9-4", "4-1-6", "5-8-6", "5-8-7", "5-1-9"}


def test_the_examples_vary_as_the_paper_says():
    def first(name, count):
        return routefw.load(f"example:ten-node-{name}").demands[:count]

    ripples = [(d.profile.amplitude, d.profile.period_s / 60) for d in first("b-sine5", 4)]
    assert ripples == [(0.05, 117), (0.05, 101), (0.05, 128), (0.05, 117)]
    assert first("c", 1)[0].mbps_at(5 * 3600 / 4) == pytest.approx(289 * 1.3 / 3)
    assert [d.mbps / 289 for d in first("e", 3)] == pytest.approx([1 / 3, 4 / 3, 5])
    assert [d.profile.amplitude / 0.3 for d in first("e", 3)] == pytest.approx(
        [1 / 3, 2 / 9, 1 / 2]
    )


@given(networks())
def test_alternates_are_the_fewest_hop_routes_apart_from_the_first_choice(network):
    plan = routefw.plan(all_pairs(network), "dar")
    for trunk in plan.trunks:
        first, *alternates = (route.links for route in trunk.routes)
        apart = [
            p for p in simple_paths(network, trunk.source, trunk.target) if not {*p} & {*first}
        ]
        hops = sorted(map(len, apart))
        assert len(set(alternates) & set(apart)) == len(alternates)
        assert list(map(len, alternates)) == hops[: max(3, sum(count <= 2 for count in hops))]
    for entry in plan.unrouted:
        assert not nx.has_path(as_graph(network), entry.demand.source, entry.demand.target)


@pytest.mark.parametrize(("hop_limit", "alternates"), [(2, 0), (3, 1)])
def test_alternates_keep_to_the_hop_limit(hop_limit, alternates):
    scenario = Scenario(diamond(), [Demand("A", "B", 1)], [Service("default", hop_limit=hop_limit)])
    assert len(routefw.plan(scenario, "dar").trunks[0].alternates) == alternates


def simulated(example, load, minutes, **options):
    scenario = routefw.load(f"example:{example}", load=load)
    length = {"warmup_s": minutes[0] * 60, "duration_s": minutes[1] * 60, "replications": 1}
    return routefw.simulate(scenario, "dar", options=options, workers=1, **length)


def assert_within_sampling_error(estimate, reference, last_digit):
    """The reference is one rounded run too, no shorter than ours."""
    assert estimate.mean == pytest.approx(reference, abs=2 * estimate.ci95 + last_digit / 2)


@pytest.mark.parametrize(
    ("load", "mean", "digit", "worst"),
    [(1.0, 0.0102, 1e-4, 0.039), (1.1, 0.068, 1e-3, 0.159), (1.2, 0.127, 1e-3, 0.243)],
)
def test_network_a_blocks_as_the_reference_program_did(load, mean, digit, worst):
    result = simulated("ten-node-a", load, (5, 60))
    assert_within_sampling_error(result.blocking, mean, digit)
    assert_within_sampling_error(result.max_pair_blocking, worst, 1e-3)


@pytest.mark.parametrize(
    ("load", "denial", "digit"), [(1.0, 0.0008, 1e-4), (1.1, 0.046, 1e-3), (1.2, 0.108, 1e-3)]
)
def test_network_d_denies_as_the_reference_program_did(load, denial, digit):
    result = simulated("ten-node-d", load, (60, 240))
    assert_within_sampling_error(result.bandwidth_denial, denial, digit)


def test_without_reservation_alternates_crowd_out_first_choices():
    result = simulated("ten-node-a", 1.0, (10, 60), reservation=0)
    assert_within_sampling_error(result.blocking, 0.045, 1e-3)
