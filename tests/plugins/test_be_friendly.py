import math
import random
from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import routefw
from routefw import Calls, Demand, InputError, Link, Network, Node, Request, Scenario, Service
from routefw.plugins.be_friendly.prices import FairPrices

QOS = Service("default", calls=Calls(1, burstiness=(2, 2)))
WEB = Service("web", best_effort=True)
SQUARE = Network.duplex([("a", "b", 10), ("b", "d", 10), ("a", "c", 10), ("c", "d", 10)])
PIPE = Network.duplex([("a", "b", 10)])


def router_for(network, demands=(), services=(QOS, WEB), **options):
    scenario = Scenario(network, demands, services)
    return routefw.Router(routefw.plan(scenario, "be-friendly", options=options))


def via(router, request):
    decision = router.admit(object(), request)
    return "".join(router.plan.scenario.network.nodes_on(decision.links))


def random_network(rng):
    """Six nodes, with parallel and one-way links, and perhaps in several parts."""
    links = []
    for _ in range(rng.randint(7, 13)):
        (a, b), there = rng.sample("abcdef", 2), len(links)
        two_way = rng.random() < 0.85
        links.append(Link(there, a, b, rng.choice([10, 20]), there + 1 if two_way else None))
        if two_way:
            links.append(Link(there + 1, b, a, rng.choice([10, 20]), there))
    return Network(tuple(map(Node, "abcdef")), links)


def random_request(rng):
    effective = rng.choice([0.5, 1, 3])
    mean = effective / rng.choice([1, 2, 4])
    return Request(*rng.sample("abcdef", 2), effective, mean, duplex=rng.random() < 0.3)


class Enumeration:
    """Section IV-A done directly, in exact arithmetic, on a ledger of its own."""

    def __init__(self, network, options):
        self.network, self.options, self.calls = network, options, {}
        self.graph = nx.MultiDiGraph((k.source, k.target, k.id, {}) for k in network.links)
        self.graph.add_nodes_from(network.index)

    def named(self, option, link, default):
        values = self.options[option]
        return next((values[n] for n in values if link in self.network.find_links(n)), default)

    def held(self, request, path):
        return path + self.network.mirror(path) if request.duplex else path

    def alpha(self, request, link):
        factor = self.named("bandwidth_factors", link, 1)
        return Fraction(max(request.effective_mbps * factor, request.mean_mbps))

    def link_costs(self, request, link):
        options, capacity = self.options, self.network.links[link].capacity_mbps
        crossing = [call for call, path in self.calls.values() if link in self.held(call, path)]
        residual = capacity - sum(self.alpha(call, link) for call in crossing)
        protected = Fraction(options["protected_fraction"]) * capacity
        slack = capacity - sum(Fraction(call.mean_mbps) for call in crossing) - protected
        mean, margin = Fraction(request.mean_mbps), options["margin_mbps"] if protected else 0
        barred = any(link in self.network.find_links(n) for n in options["excluded_links"])
        if barred or self.alpha(request, link) > residual or mean > slack - margin:
            return math.inf, math.inf
        widest = max(k.capacity_mbps for k in self.network.links)
        base = {
            "effective-bandwidth": self.alpha(request, link),
            "hops": 1,
            "inverse-residual": round(Fraction(100 * widest) / residual),
        }
        harm = {
            "mm1": protected and protected / (slack - mean) - protected / slack,
            "congestion-price": self.named("prices", link, 0) * mean,
        }
        return base[options["base_cost"]], harm[options["best_effort_cost"]]

    def feasible_paths(self, request):
        ends, found = (request.source, request.target), {}
        for edges in nx.all_simple_edge_paths(self.graph, *ends, self.options["hop_limit"]):
            path = tuple(link for _, _, link in edges)
            if not request.duplex or min(self.network.reverses[list(path)]) >= 0:
                costs = [self.link_costs(request, link) for link in self.held(request, path)]
                found[path] = tuple(map(sum, zip(*costs, strict=True)))
        return {path: cost for path, cost in found.items() if cost[0] < math.inf}


@pytest.mark.parametrize("best_effort_cost", ["mm1", "congestion-price"])
@pytest.mark.parametrize("base_cost", ["effective-bandwidth", "hops", "inverse-residual"])
def test_one_search_matches_two_stage_enumeration(base_cost, best_effort_cost):
    refused = ties_broken = 0
    for seed in range(10):
        rng = random.Random(seed)
        network = random_network(rng)
        cables = list(network.cables)
        options = {
            "base_cost": base_cost,
            "best_effort_cost": best_effort_cost,
            "protected_fraction": rng.choice([0, 0.25, 0.5, 0.75]),
            "margin_mbps": 0.125,
            "hop_limit": rng.choice([None, 2, 3]),
            "excluded_links": rng.sample(cables, rng.randint(0, 1)),
            "bandwidth_factors": {n: rng.choice([0.5, 2, 3]) for n in rng.sample(cables, 3)},
            "prices": {name: rng.randint(0, 9) for name in cables},
        }
        router, oracle = router_for(network, **options), Enumeration(network, options)
        for call in range(60):
            request = random_request(rng)
            feasible, decision = oracle.feasible_paths(request), router.admit(call, request)
            assert decision.admitted == bool(feasible)
            refused += not feasible
            if feasible:
                best = min(feasible.values())
                assert feasible[decision.links] == best
                ties_broken += any(c[0] == best[0] and c > best for c in feasible.values())
                oracle.calls[call] = request, decision.links
            if oracle.calls and rng.random() < 0.3:
                router.release(ended := rng.choice(list(oracle.calls)))
                del oracle.calls[ended]
    assert refused > 20
    assert ties_broken > 0


@pytest.mark.parametrize("hop_limit", [None, 5])
def test_chooses_among_the_exponentially_many_ties_of_appendix_c(hop_limit):
    arcs = [(j, i) for i, j in combinations(range(1, 41), 2)]
    links = [Link(k, str(j), str(i), 1000) for k, (j, i) in enumerate(arcs)]
    kept_free = {(40, 31), (31, 17), (17, 16), (16, 2), (2, 1)}
    router = router_for(
        Network(tuple(Node(str(n)) for n in range(1, 41)), links),
        bandwidth_factors={f"{j},{i}": j - i for j, i in arcs},
        protected_mbps={f"{j},{i}": 1 if (j, i) in kept_free else 500 for j, i in arcs},
        hop_limit=hop_limit,
    )
    decision = router.admit(1, Request("40", "1", 1, 0.5))
    assert {arcs[link] for link in decision.links} == kept_free
    assert decision.reserved_mbps == (9, 14, 1, 14, 1)


@given(st.randoms(use_true_random=True), st.floats(0, 1))
def test_best_effort_never_gets_less_than_its_protected_bandwidth(rng, fraction):
    network = random_network(rng)
    router, calls = router_for(network, protected_fraction=fraction), {}
    for call in range(150):
        effective = rng.uniform(0.01, 4)
        request = random_request(rng)._replace(
            effective_mbps=effective, mean_mbps=effective / rng.uniform(1, 2.5)
        )
        if path := router.admit(call, request).links:
            calls[call] = path + network.mirror(path) if request.duplex else path, request
        if calls and rng.random() < 0.3:
            router.release(ended := rng.choice(list(calls)))
            del calls[ended]
        used = np.zeros(len(network.links))
        for path, held in calls.values():
            used[list(path)] += held.mean_mbps
        assert all(network.capacities_mbps - used >= fraction * network.capacities_mbps - 1e-9)
    for call in calls:
        router.release(call)
    assert not router.state.mean_bps.any()
    assert not router.state.reserved_bps.any()


def test_a_refusal_says_which_constraint_bound():
    router = router_for(PIPE, protected_fraction=0.5)
    assert "effective bandwidth" in router.admit(1, Request("a", "b", 11, 1)).reason
    assert "protected for best effort" in router.admit(1, Request("a", "b", 6, 5)).reason
    assert router.admit(1, Request("a", "b", 10, 4.952)).admitted
    assert "hop limit" in router_for(SQUARE, hop_limit=1).admit(1, Request("a", "d", 1, 1)).reason


def test_with_nothing_protected_the_whole_link_is_usable():
    assert router_for(PIPE, protected_fraction=0).admit(1, Request("a", "b", 10, 10)).admitted


def test_with_no_margin_a_request_may_reach_the_protected_bandwidth_exactly():
    router = router_for(PIPE, protected_fraction=0.5, margin_mbps=0)
    assert router.admit(1, Request("a", "b", 5, 5)).admitted
    assert not router.admit(2, Request("a", "b", 1, 1e-6)).admitted


@pytest.mark.parametrize("cost", ["mm1", "congestion-price"])
@pytest.mark.parametrize(("busy", "expected"), [("b", "acd"), ("c", "abd")])
def test_ties_avoid_the_links_that_best_effort_uses(cost, busy, expected):
    router = router_for(SQUARE, [Demand("a", busy, 4, "web")], best_effort_cost=cost)
    assert via(router, Request("a", "d", 1, 1)) == expected


def test_protection_comes_from_the_link_then_the_fraction_then_the_demands():
    def protected(**options):
        demands = [Demand("a", "d", 3, "web"), Demand("a", "b", 1, "web", duplex=True)]
        return router_for(SQUARE, demands, **options).plan.metrics["best_effort_floor_mbps"]

    assert protected() == [4, 1, 3, 0, 0, 0, 0, 0]
    assert protected(protected_fraction=0.2, protected_mbps={"c,a": 7}) == [2, 2, 2, 2, 7, 7, 2, 2]


def test_protection_is_free_exactly_up_to_the_reported_threshold():
    def admitted(fraction):
        router = router_for(PIPE, [Demand("a", "b", 1)], protected_fraction=fraction)
        count = sum(router.admit(n, Request("a", "b", 1, 0.5)).admitted for n in range(12))
        return count, router.plan.metrics

    threshold = admitted(0)[1]["threshold_fraction"]
    assert admitted(threshold)[0] == 10
    count, metrics = admitted(threshold + 1e-4)
    assert (count, metrics["links_over_threshold"]) == (9, 2)


def test_best_effort_calls_keep_to_their_shortest_path_and_are_not_counted_as_qos():
    services = QOS, Service("web", best_effort=True, calls=Calls(1))
    router = router_for(SQUARE, [Demand("a", "b", 5, "web")], services, hop_limit=1)
    assert [via(router, Request("a", "b", 1, 1, "web")) for _ in range(6)] == ["ab"] * 6
    assert via(router, Request("a", "b", 4, 4)) == "ab"
    assert "shortest path" in router.admit(1, Request("a", "b", 1, 1, "web")).reason
    assert via(router, Request("c", "d", 1, 1, "web")) == "cd"


def test_excluded_links_bar_qos_but_not_best_effort():
    demands = Demand("a", "b", 1), Demand("a", "b", 1, "web")
    router = router_for(SQUARE, demands, excluded_links="a,b")
    assert [len(trunk.routes[0].links) for trunk in router.plan.trunks] == [3, 1]
    assert via(router, Request("a", "b", 1, 1)) == "acdb"


def test_protection_follows_best_effort_round_a_failure_and_back():
    router = router_for(SQUARE, [Demand("a", "b", 8, "web")], prices={"a,b": 1})
    for up, admitted in [(False, False), (True, True)]:
        router.set_links(SQUARE.find_links("a,b"), up=up)
        router.update(1, topology_changed=True)
        assert router.admit(up, Request("c", "d", 3, 3)).admitted == admitted


@pytest.mark.parametrize("option", ["protected_mbps", "prices", "bandwidth_factors"])
def test_a_misnamed_link_is_an_error_when_planning(option):
    with pytest.raises(InputError, match=f'option {option}: unknown link "a,d"'):
        router_for(SQUARE, **{option: {"a,d": 1}})


def test_a_network_without_links_refuses_everything():
    router = router_for(Network((Node("a"), Node("b")), ()), [Demand("a", "b", 1)])
    assert not router.admit(1, Request("a", "b", 1, 1)).admitted


def test_congestion_prices_are_the_duals_of_proportional_fairness():
    flows = [((0, 1, 2), 2.0), ((0,), 1.0), ((1,), 3.0), ((2, 3), 1.0)]
    crosses = np.array([[link in path for path, _ in flows] for link in range(4)], float)
    weights, fair = np.array([weight for _, weight in flows]), FairPrices(flows, 4)
    for available in np.array([[10.0, 5, 8, 100], [10, 50, 8, 1]]):
        rates = minimize(
            lambda x: -weights @ np.log(x),
            np.full(4, 0.5),
            bounds=[(1e-3, None)] * 4,
            constraints={"type": "ineq", "fun": lambda x, c=available: c - crosses @ x},
            tol=1e-10,
        ).x
        assert weights / (fair.at(available) @ crosses) == pytest.approx(rates, rel=0.05)


@pytest.mark.parametrize("options", [{}, {"protected_fraction": 0.5}])
def test_the_papers_delay_bound_gives_its_margin(options):
    options = {"delay_bound_s": 0.2, "packet_bits": 3200, **options}
    plan = routefw.plan(routefw.load("example:usnet"), "be-friendly", options=options)
    assert plan.metrics["margin_mbps"] == pytest.approx(0.048)


def test_links_filled_to_their_margin_give_best_effort_exactly_the_delay_bound():
    line = Network.duplex([("a", "b", 10), ("b", "c", 10)])
    demands = [Demand("a", "b", 1, "web"), Demand("a", "c", 3, "web")]
    router = router_for(line, demands, delay_bound_s=0.01, packet_bits=8000, mean_hops=7 / 4)
    for a, b in ("ab", "bc"):
        for mbps in 2.0 ** np.arange(3, -16, -1):
            router.admit(object(), Request(a, b, mbps, mbps))
    loads, left = np.array([4, 3]), 10 - router.state.mean_bps[[0, 2]] / 1e6
    delay_s = loads @ (8000 / 1e6 / (left - loads)) / 4
    assert 0.0099 < delay_s <= 0.01


def test_a_margin_that_shuts_a_link_is_named_and_a_delay_bound_opens_it(caplog):
    slow, voice = Network.duplex([("a", "b", 0.064)]), Service("voice", calls=Calls(0.016))
    case = slow, [Demand("a", "b", 0.008, "voice"), Demand("a", "b", 0.001, "web")], (voice, WEB)
    call = Request("a", "b", 0.016, 0.016, "voice")
    assert router_for(*case, delay_bound_s=0.2).admit(1, call).admitted
    assert not caplog.text
    assert not router_for(*case).admit(1, call).admitted
    assert 'shuts a→b to every call of "voice"' in caplog.text


def test_a_margin_and_a_delay_bound_exclude_each_other():
    with pytest.raises(InputError, match="not both"):
        router_for(PIPE, margin_mbps=1, delay_bound_s=0.2)
