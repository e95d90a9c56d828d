import math
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given

import routefw
from routefw import Demand, InfeasibleError, InputError, Link, Network, Scenario, Service
from routefw.analysis import reserved_loads
from routefw.generators.metro import metro_scenario
from routefw.plugins.protected.candidates import paper_hop_limit
from tests.networks import all_pairs, diamond, networks, simple_paths

LINES = ((1, 0), (2, 0.5), (5, 2.3), (15, 9.3), (60, 45.3), (300, 261.3))


def plan(scenario, **options):
    return routefw.plan(scenario, "protected", options=options)


def cabled(*cables, mbps=10.0):
    return Network.duplex((a, b, mbps) for a, b in cables)


def with_links(network, **values):
    """``network`` with one value of each field for each cable."""
    links = (replace(k, **{f: v[k.id // 2] for f, v in values.items()}) for k in network.links)
    return replace(network, links=tuple(links))


def routes(trunk, network):
    return ["".join(network.nodes_on(route.links)) for route in trunk.routes]


def objectives(network, loads):
    """Equations (10), (11) and (16) to (22), as printed."""
    u, km = network.capacities_mbps, np.array([link.length_km for link in network.links])
    costs = 0.1 * (1 / u - min(1 / u)) / np.ptp(1 / u) + 0.9 * (km - km.min()) / np.ptp(km)
    return loads @ costs, np.max([a * loads - b * u for a, b in LINES], axis=0).sum(axis=-1)


def front_of(result):
    return np.array([(p["routing_cost"], p["load_cost"]) for p in result.metrics["front"]])


def four_flows(seed):
    rng = np.random.default_rng(seed)
    network = with_links(
        cabled(*combinations("ABCD", 2)),
        capacity_mbps=rng.uniform(14, 30, 6).tolist(),
        length_km=rng.uniform(1, 40, 6).tolist(),
    )
    ends = [end for pair in ("AB", "AC", "BD", "CD") for end in (pair, pair[::-1])]
    return Scenario(network, [Demand(a, b, rng.uniform(2, 8)) for a, b in ends])


def brute_force(scenario):
    """The objectives of every feasible plan."""
    network, choices = scenario.network, []
    for there, back in zip(scenario.demands[::2], scenario.demands[1::2], strict=True):
        choices.append([])
        for p, q in combinations(simple_paths(network, there.source, there.target), 2):
            if len({link // 2 for link in p + q}) == len(p + q):
                loads = np.zeros(len(network.links))
                loads[list(p + q)] += there.mbps
                loads[[link ^ 1 for link in p + q]] += back.mbps
                choices[-1].append(loads)
    loads = np.array([sum(plan) for plan in product(*choices)])
    return np.column_stack(objectives(network, loads[(loads <= network.capacities_mbps).all(1)]))


def non_dominated(values):
    front = []
    for first, second in sorted(map(tuple, values.round(9))):
        if not front or second < front[-1][1]:
            front.append((first, second))
    return np.array(front)


def has_unsupported_point(front):
    slopes = np.diff(front[:, 1]) / np.diff(front[:, 0])
    return bool(np.any(np.diff(slopes) < -1e-6))


def test_the_front_is_that_of_brute_force_with_its_unsupported_points():
    unsupported = 0
    for seed in range(8):
        scenario = four_flows(seed)
        expected, result = non_dominated(brute_force(scenario)), plan(scenario)
        assert front_of(result) == pytest.approx(expected)
        assert all(point["gap"] < 1e-6 for point in result.metrics["front"])
        unsupported += has_unsupported_point(expected)
    assert unsupported >= 2


@pytest.mark.parametrize("gap", [0, 0.05, 0.3])
def test_no_plan_beats_a_point_by_more_than_its_gap(gap):
    for seed in range(4):
        scenario = four_flows(seed)
        every = brute_force(scenario)
        cheapest, *others = plan(scenario, whole_front=False, gap=gap, limits=4).metrics["front"]
        assert every[:, 0].min() >= cheapest["routing_cost"] * (1 - cheapest["gap"] - 1e-7)
        for point in others:
            rivals = every[every[:, 0] <= point["routing_cost"] * (1 + 1e-9)]
            assert rivals[:, 1].min() >= point["load_cost"] * (1 - point["gap"] - 1e-7)
        assert all(point["gap"] <= gap + 1e-7 for point in (cheapest, *others))


def test_any_point_of_the_front_can_be_taken():
    scenario = four_flows(0)
    front = front_of(plan(scenario))
    for point in (0, 1, -1):
        result = plan(scenario, point=point)
        assert result.metrics["chosen"] == point % len(front)
        assert objectives(scenario.network, reserved_loads(result)) == pytest.approx(front[point])
    with pytest.raises(InputError, match=f"points 0 to {len(front) - 1}"):
        plan(scenario, point=len(front))


@pytest.fixture(scope="module")
def metro():
    return plan(routefw.load("example:metro"))


def test_metro_is_planned_within_capacity_and_the_default_gap(metro):
    front = front_of(metro)
    assert len(front) >= 10
    assert np.all(np.diff(front[:, 0]) > 0) and np.all(np.diff(front[:, 1]) < 0)
    assert max(point["gap"] for point in metro.metrics["front"]) <= 5e-3
    assert np.all(reserved_loads(metro) <= metro.scenario.network.capacities_mbps)


def test_the_metrics_describe_the_plan_returned(metro):
    network, loads, metrics = metro.scenario.network, reserved_loads(metro), metro.metrics
    used, values = loads / network.capacities_mbps, objectives(network, loads)
    expected = dict(zip(("routing_cost", "load_cost"), values, strict=True))
    expected |= {"fuc": loads.sum() / network.capacities_mbps.sum(), "mlu": used.max()}
    expected |= {"slu": used.sum(), "alu": used.mean()}
    expected["rv_routing_cost"], expected["rv_load_cost"] = values / front_of(metro).min(0) - 1
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert front_of(metro)[metrics["chosen"]] == pytest.approx(values)


def test_no_single_link_failure_loses_protected_traffic(metro):
    assert not metro.unrouted and not metro.metrics["unprotected"]
    for cable in map(set, metro.scenario.network.cables.values()):
        assert all(any(cable.isdisjoint(r.links) for r in t.routes) for t in metro.trunks)


def test_the_two_directions_use_mirrored_pairs(metro):
    mirror = metro.scenario.network.mirror
    for trunk in metro.trunks:
        if back := metro.trunk_index.get((trunk.target, trunk.source, trunk.service, None)):
            assert [mirror(r.links) for r in trunk.routes] == [r.links for r in back.routes]


def test_the_hop_limit_is_the_papers():
    assert [paper_hop_limit(hops) for hops in (1, 10, 100)] == [5, 25, 125]


def test_a_backup_past_the_hop_limit_is_used_only_on_request():
    scenario = Scenario(cabled("AB", "BC", "CD", "DE", "EF", "FG", "GA"), [Demand("A", "B", 1)])
    [entry] = plan(scenario).metrics["unprotected"]
    assert (entry["demand"], entry["reason"]) == ("A→B", "no disjoint pair within 5 hops")
    assert routes(plan(scenario, limit_hops=False).trunks[0], scenario.network) == ["AB", "AGFEDCB"]
    strict = replace(scenario, services=[Service("default", hop_limit=3)])
    assert not plan(strict, limit_hops=False).trunks[0].backups


def test_a_flow_without_a_pair_is_routed_counted_and_listed(caplog):
    network = Network.duplex([("A", "B", 10)], nodes="ABC")
    result = plan(Scenario(network, [Demand("A", "B", 4), Demand("A", "C", 1)]))
    assert [entry["demand"] for entry in result.metrics["unprotected"]] == ["A→B"]
    assert [entry.demand.name for entry in result.unrouted] == ["A→C"]
    assert (result.metrics["load_cost"], result.metrics["mlu"]) == (4, 0.4)
    assert "without a backup: 1" in caplog.text


def test_parallel_cables_protect_each_other_unless_they_share_a_risk():
    twins = Scenario(cabled("AB", "AB", "AC", "CB"), [Demand("A", "B", 1)])
    assert routes(plan(twins).trunks[0], twins.network) == ["AB", "AB"]
    one_duct = with_links(twins.network, srlgs=[("duct",), ("duct",), (), ()])
    assert routes(plan(replace(twins, network=one_duct)).trunks[0], one_duct) == ["AB", "ACB"]


def test_a_node_disjoint_pair_can_be_insisted_on():
    network = cabled("AM", "AM", "MB", "MB", "AX", "XY", "YB")
    scenario = Scenario(network, [Demand("A", "B", 1)])
    assert routes(plan(scenario).trunks[0], network) == ["AMB", "AMB"]
    for options in ({"keep_node_disjoint": True}, {"pairs": 2}):
        assert routes(plan(scenario, **options).trunks[0], network) == ["AMB", "AXYB"]


def test_directions_go_their_own_ways_where_only_one_way_links_protect_them():
    line = cabled("AB", "BC")
    network = replace(line, links=(*line.links, Link(4, "A", "C", 10), Link(5, "C", "A", 10)))
    result = plan(Scenario(network, [Demand("A", "C", 1), Demand("C", "A", 1)]))
    assert [routes(trunk, network) for trunk in result.trunks] == [["AC", "ABC"], ["CA", "CBA"]]


def test_overbooking_and_duplex_demands_decide_what_is_reserved():
    demand = Demand("A", "D", 16, duplex=True)
    result = plan(Scenario(diamond(), [demand], [Service("default", overbooking=4)]))
    assert result.metrics["routing_cost"] == result.metrics["load_cost"] == 8 * 4


def test_given_link_costs_can_replace_the_papers():
    network = with_links(cabled("AB", "AC", "CB", "AD", "DB"), cost=[9, 1, 1, 2, 2])
    result = plan(Scenario(network, [Demand("A", "B", 1)]), link_cost="given", point=0)
    assert sorted(routes(result.trunks[0], network)) == ["ACB", "ADB"]
    assert result.metrics["routing_cost"] == 6


def test_an_infeasible_instance_names_the_short_links_and_the_factor():
    network = with_links(diamond(), capacity_mbps=[10, 4, 10, 5])
    scenario = Scenario(network, [Demand("A", "D", 6)])
    expected = r"does not fit: a factor of 1\.5 .*: B→D ×1\.5, C→D ×1\.2\."
    with pytest.raises(InfeasibleError, match=expected):
        plan(scenario)
    assert plan(scenario, max_utilization=1.5).metrics["mlu"] == 1.5


def test_whole_flows_can_be_infeasible_where_split_ones_would_fit():
    demands = [Demand("A", "B", 6, vpn=name) for name in "xy"]
    with pytest.raises(InfeasibleError, match=r"does not fit: a factor of 1\.2 "):
        plan(Scenario(cabled("AB", "AB", "AB"), demands))


def test_the_factor_suffices_on_the_short_links_or_on_the_load():
    scenario = metro_scenario(8, 4.0, fill=0.5)
    with pytest.raises(InfeasibleError) as raised:
        plan(scenario)
    network, short, factor = scenario.network, raised.value.links, raised.value.factor
    links = [
        replace(link, capacity_mbps=link.capacity_mbps * factor) if link.id in short else link
        for link in network.links
    ]
    assert len(short) < len(links)
    for advised in (
        replace(scenario, network=Network(network.nodes, links)),
        scenario.scaled(1 / factor),
    ):
        assert plan(advised, limits=2, gap=0.2).metrics["mlu"] <= 1 + 1e-7


def test_pricing_rescues_an_instance_whose_listed_pairs_share_a_thin_link():
    network = with_links(cabled("AB", "AC", "CB", "AD", "DB"), capacity_mbps=[1, 10, 10, 10, 10])
    scenario = Scenario(network, [Demand("A", "B", 5)])
    with pytest.raises(InfeasibleError, match="A→B ×5"):
        plan(scenario, pairs=2, pricing="never")
    assert sorted(routes(plan(scenario, pairs=2).trunks[0], network)) == ["ACB", "ADB"]


def test_pricing_finds_a_cheaper_pair_than_those_listed():
    network = with_links(cabled("AB", "AC", "CB", "AD", "DB"), length_km=[40, 1, 1, 2, 2])
    scenario = Scenario(network, [Demand("A", "B", 1)])
    assert "AB" in routes(plan(scenario, pairs=2, point=0).trunks[0], network)
    assert "AB" not in routes(plan(scenario, pairs=2, point=0, pricing="always").trunks[0], network)


def test_the_time_limit_gives_a_plan_with_an_honest_gap(metro, caplog):
    hurried = plan(metro.scenario, time_limit=1e-6)
    metrics = hurried.metrics
    assert np.all(reserved_loads(hurried) <= metro.scenario.network.capacities_mbps)
    assert metrics["routing_cost"] * (1 - metrics["gap"]) <= front_of(metro)[0, 0]
    assert 5e-3 < metrics["gap"] <= 1
    assert "cut the search short" in caplog.text


def test_progress_is_reported():
    lines = []
    routefw.plan(four_flows(0), "protected", progress=lines.append)
    assert any("path pairs" in line for line in lines) and any("front" in line for line in lines)


@pytest.mark.parametrize("demands", [[], [Demand("A", "B", 0)]])
def test_no_traffic_costs_nothing(demands):
    result = plan(Scenario(cabled(*combinations("ABCD", 2)), demands))
    assert result.metrics["front"] == [{"routing_cost": 0, "load_cost": 0, "gap": 0}]


@given(networks(max_nodes=4))
def test_any_network_gets_a_plan_whose_pairs_share_no_cable(network):
    result = plan(all_pairs(network, 0.1), max_utilization=2, whole_front=False, limits=2)
    listed = {entry["demand"] for entry in result.metrics["unprotected"]}
    assert listed == {trunk.name for trunk in result.trunks if not trunk.backups}
    assert math.isfinite(result.metrics["load_cost"])
    for trunk, cable in product(result.trunks, map(set, network.cables.values())):
        assert sum(not cable.isdisjoint(route.links) for route in trunk.routes) <= 1


def test_the_command_exits_1_when_protection_does_not_fit(cli):
    done = cli("plan", "example:metro", "--method", "protected", "--load", "3", status=1)
    assert "would suffice" in " ".join(done.stderr.split())


def test_overbooking_can_differ_by_link_and_service():
    services = Service("gold"), Service("bronze", overbooking=2)
    demands = [Demand("A", "B", 8, "gold", duplex=True), Demand("A", "B", 6, "bronze")]
    scenario = Scenario(cabled("AB", "BC", "CA"), demands, services)
    with pytest.raises(InfeasibleError):
        plan(scenario)
    factors = {"A,B": 4, "B,C": {"gold": 2}, "C,A": {"bronze": 6}}
    metrics = plan(scenario, overbooking=factors).metrics
    there, back = [14 / 4, 8 / 2 + 6 / 2, 8 + 6 / 6], [8 / 4, 8 / 2, 8]
    assert metrics["mlu"] == pytest.approx(0.9)
    assert metrics["slu"] == pytest.approx(sum(there + back) / 10)
    for wrong, message in (({"A,X": 2}, "X"), ({"A,B": {"glod": 2}}, "gold")):
        with pytest.raises(InputError, match=f"option overbooking.*{message}"):
            plan(scenario, overbooking=wrong)


def test_pricing_finds_the_pair_that_fits_only_by_a_links_overbooking():
    scenario = Scenario(cabled("AB", "AC", "CB", "AD", "DE", "EB"), [Demand("A", "B", 15)])
    factors = dict.fromkeys(["A,B", "A,D", "D,E", "E,B"], 2)
    (trunk,) = plan(scenario, overbooking=factors, pairs=1).trunks
    assert routes(trunk, scenario.network) == ["AB", "ADEB"]
