"""A planner's questions: other traffic, worst cases, who crosses a link, availability."""

import csv
import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from routefw import Demand, InputError, Network, Plan, Scenario
from tests.analysis.test_evaluate import protected_plan
from tests.analysis.test_traffic import REACTIONS, flows
from tests.networks import all_pairs, diamond, diamond_scenario
from tests.plans import plans, reference_loads, reference_routes


def ducted_diamond():
    links = [replace(k, srlgs=("duct",)) if k.id in (0, 4) else k for k in diamond().links]
    return Network(diamond().nodes, links)


def ring(size):
    return Network.duplex([(str(n), str((n + 1) % size), 100) for n in range(size)])


def test_the_igp_carries_pairs_that_its_plan_never_saw_on_the_plans_weights():
    scenario = diamond_scenario()
    plan = Plan.from_weights(scenario, [1, 1, 5, 5, 1, 1, 1, 1], metrics={"gap": 0.1})
    other = Scenario(scenario.network, [Demand("D", "A", 3), Demand("A", "D", 1)])
    result = routefw.evaluate(plan, demands=other)
    assert result.loads_mbps.tolist() == [0, 0, 0, 0, 1, 3, 1, 3]
    assert result.delivered_mbps == 4
    assert "gap" in routefw.evaluate(plan).to_json()
    assert "gap" not in result.to_json() | routefw.evaluate(plan, load=2).to_json()


def test_explicit_routes_leave_a_new_pair_unrouted():
    other = Scenario(diamond(), [Demand("D", "A", 3), Demand("A", "D", 1)])
    document = routefw.evaluate(protected_plan(), demands=other).to_json()
    assert document["unrouted"] == [{"name": "D→A", "mbps": 3, "reason": "not in the plan"}]
    assert (document["offered_mbps"], document["delivered_mbps"]) == (4, 1)


def test_traffic_can_grow_until_the_first_link_fills():
    plan = protected_plan()
    assert routefw.evaluate(plan).growth == 2.5
    assert routefw.evaluate(plan, load=2.5).delivered_mbps == 10
    assert routefw.evaluate(plan, load=6).delivered_mbps == pytest.approx(10)
    assert routefw.evaluate(routefw.plan(diamond_scenario(0))).to_json()["growth"] is None


def test_chosen_links_nodes_and_groups_fail_together():
    plan = protected_plan(ducted_diamond())

    def lost(*names):
        (failure,) = routefw.evaluate(plan, fail=names).failures
        return failure.lost_mbps

    assert (lost("A,B"), lost("B,A", "B"), lost("A,B", "C"), lost("duct")) == (0, 0, 4, 4)
    with pytest.raises(InputError, match='Did you mean "duct"'):
        lost("dukt")


@settings(max_examples=20)
@given(plans(4), REACTIONS)
def test_each_links_worst_case_is_that_of_all_pairs_and_capacity_mends_it(plan, reaction):
    plan, network = plan.carried_over(plan.scenario.scaled(5)), plan.scenario.network
    loads = {None: reference_loads(plan)}
    for (a, first), (b, second) in combinations(network.cables.items(), 2):
        loads[f"{a} + {b}"] = reference_loads(plan, first + second, reaction)
    for row in routefw.evaluate(plan, failures="pairs", reaction=reaction).rows("links"):
        worst = max(each[row["id"]] for each in loads.values())
        assert row["worst_utilization"] * row["capacity_mbps"] == pytest.approx(worst)
        assert loads[row["worst_failure"]][row["id"]] == pytest.approx(worst)
        assert row["add_mbps"] == pytest.approx(max(worst - row["capacity_mbps"], 0))


@pytest.mark.parametrize(
    ("name", "worst", "overloaded"),
    [("AttMpls", 2.109119, 26), ("Geant2012", 2.603330, 32), ("Uninett2010", 2.129539, 9)],
)
def test_ecmps_worst_link_failure_is_the_known_one(corpus, name, worst, overloaded):
    folder = corpus / "repetita"
    scenario = routefw.load(folder / f"{name}.graph", demands=folder / f"{name}.0000.demands")
    result = routefw.evaluate(routefw.plan(scenario, "ecmp"), failures="links", reaction="local")
    document = result.to_json()
    assert document["worst_utilization"] == pytest.approx(worst, abs=1e-6)
    assert sum(link["worst_utilization"] > 1 for link in document["link_loads"]) == overloaded
    assert document["links_to_upgrade"] == overloaded


@settings(max_examples=25)
@given(plans(4), REACTIONS)
def test_who_crosses_a_link_after_a_failure_agrees_with_every_route(plan, reaction):
    network = plan.scenario.network
    name, down = next(iter(network.cables.items()))
    routes = list(flows(plan, down, reaction))
    for link in network.links:
        expected = Counter()
        for demand, links, mbps in routes:
            expected[plan.scenario.demand(demand).key[:2]] += mbps * links.count(link.id)
        result = routefw.evaluate(plan, fail=name, reaction=reaction, link=network.label(link.id))
        found = {(row["source"], row["target"]): row["mbps"] for row in result.crossing}
        assert found == pytest.approx(dict(+expected))
        assert list(found.values()) == sorted(found.values(), reverse=True)


def test_a_link_is_named_in_the_direction_of_its_traffic():
    plan = routefw.plan(Scenario(Network.duplex([("A", "AB", 9)]), [Demand("A", "AB", 1)]))
    names = "A,AB", " A , AB", "AB,A", "AB , A"
    assert [len(routefw.evaluate(plan, link=name).crossing) for name in names] == [1, 1, 0, 0]


@settings(max_examples=15)
@given(plans(3), REACTIONS)
def test_availability_is_that_of_enumerating_every_state(plan, reaction):
    cables = plan.scenario.network.cables
    chances = dict(zip(cables, [0.1, 0.7, 0.02, 0.3, 0.5, *[0] * len(cables)], strict=False))
    trunks, whole, everyone = [t for t in plan.trunks if t.admitted], Counter(), 0
    for state in product(*([False, True] if p else [False] for p in chances.values())):
        failed = dict(zip(cables, state, strict=True))
        chance = math.prod(p if failed[name] else 1 - p for name, p in chances.items())
        down = [link for name in cables if failed[name] for link in cables[name]]
        carried = [sum(reference_routes(plan, t, down, reaction).values()) for t in trunks]
        everyone += chance * all(share > 1 - 1e-9 for share in carried)
        for trunk, share in zip(trunks, carried, strict=True):
            whole[trunk.source, trunk.target] += chance * (share > 1 - 1e-9)
    found = routefw.evaluate(plan, probabilities=chances, reaction=reaction).availability
    assert found.lower == found.upper == pytest.approx(everyone)
    for row in found.rows():
        assert row["lower"] == row["upper"] == pytest.approx(whole[row["source"], row["target"]])


def test_a_shared_duct_limits_what_a_backup_can_do():
    plan, route = protected_plan(ducted_diamond()), 0.99**2
    found = routefw.evaluate(plan, probability=0.01, probabilities={"duct": 0.05}).availability
    assert found.lower == pytest.approx(0.95 * (1 - (1 - route) ** 2))


def test_bounds_hold_and_close_in_on_a_ring_with_a_billion_states():
    size, up = 30, 0.99
    plan, gaps = routefw.plan(all_pairs(ring(size)), "ecmp"), []
    demands = plan.scenario.demand_arrays
    apart = (demands.targets - demands.sources) % size
    exact = 1 - (1 - up**apart) * (1 - up ** (size - apart))
    for states in (1, 31, 150):
        result = routefw.evaluate(plan, probability=1 - up, reaction="local", max_states=states)
        found = result.availability
        assert found.lower - 1e-12 <= up**size + size * up ** (size - 1) * (1 - up) <= found.upper
        assert np.all((found.trunk_lower <= exact) & (exact <= found.trunk_upper))
        gaps.append(found.upper - found.lower)
    assert gaps[0] == pytest.approx(1 - up**size)
    assert gaps[0] > gaps[1] > gaps[2]


@pytest.mark.parametrize(
    "text",
    [
        'link,probability\n"A,B",0.01\nduct,0.2\n',
        "From;To;SRLG;Availability (%)\nB;A;;99,0\n;;duct;80\n",
        "name\tMTBF\tMTTR\nA,B\t99\t60 min\nduct\t4 h\t1\n",
    ],
)
def test_probabilities_are_read_as_planners_write_them(tmp_path, text):
    (file := tmp_path / "risks.csv").write_text(text)
    plan = routefw.plan(Scenario(ducted_diamond(), [Demand("A", "B", 1)]))
    found = routefw.evaluate(plan, probability=0, probabilities=file).availability
    assert found.lower == pytest.approx(0.99 * 0.8)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("A,X,0.1", "unknown link"), ("A,C,99.9", "from 0 to 1"), ("B,A,0.2", "two probabilities")],
)
def test_a_bad_probability_names_its_line(tmp_path, row, cause):
    (file := tmp_path / "risks.csv").write_text(f"source,target,probability\nA,B,0.1\n{row}\n")
    with pytest.raises(InputError, match=f"risks.csv, line 3: .*{cause}"):
        routefw.evaluate(protected_plan(), probabilities=file)


def test_the_command_answers_all_at_once(cli, tmp_path):
    routefw.save_plan(routefw.plan(diamond_scenario(), "ecmp"), tmp_path / "plan.json")
    (tmp_path / "other.csv").write_text("source,target,mbps\nA,D,8\nB,D,1\n")
    asked = "--demands other.csv --load 2 --fail A,C --reaction local --link B,D --availability"
    options = "--json", "--csv", "links.csv", "--rows", "links"
    document = cli("evaluate", "plan.json", *asked.split(), *options).json
    assert [(row["source"], row["mbps"]) for row in document["crossing"]] == [("A", 16), ("B", 2)]
    assert (document["growth"], document["capacity_to_add_mbps"]) == (1, 6 + 8)
    assert document["delivered_after_mbps"] == pytest.approx(10)
    assert 0.99999 < document["availability"]["lower"] < 1
    rows = list(csv.DictReader((tmp_path / "links.csv").open()))
    assert (rows[2]["worst_utilization"], rows[2]["worst_failure"]) == ("1.8", "A,C")
