"""Demands as a notebook has them, and nodes that are numbers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import routefw
from routefw import Demand, Fault, InputError, Network, Request, Router, Scenario, Segment, Service
from routefw.paths import k_shortest_paths, shortest_path

NETWORK = Network.duplex([("C", "A", 10), ("A", "B", 10), ("B", "C", 10)])
NAMES = list("CAB")
MATRIX = np.array([[0, 1, 0], [2, 0, 3], [0, 0, 0]])
PAIRS = {("C", "A"): 1, ("A", "C"): 2, ("A", "B"): 3}
ROWS = [(*pair, mbps) for pair, mbps in PAIRS.items()]
LIST = pd.DataFrame(ROWS, columns=["source", "target", "mbps"])
SQUARE = pd.DataFrame(MATRIX, NAMES, NAMES)
TIMES = pd.date_range("2024-01-01", periods=2, freq="15min")

MATRICES = {
    "array": MATRIX,
    "nested lists": MATRIX.tolist(),
    "flat array": MATRIX.ravel(),
    "pairs": PAIRS,
    "nested dict": {"C": {"A": 1}, "A": {"C": 2, "B": 3}},
    "rows": ROWS,
    "records": LIST.to_dict("records"),
    "columns": LIST.to_dict("list"),
    "list frame": LIST,
    "other headings": LIST.set_axis(["Src", "Dst", "Demand"], axis=1),
    "indexed frame": LIST.set_index(["source", "target"]),
    "pandas series": LIST.set_index(["source", "target"]).mbps,
    "square frame": SQUARE.loc[["B", "C", "A"], ["A", "B", "C"]],
    "frame with its names in a column": SQUARE.reset_index(),
    "frame without names": pd.DataFrame(MATRIX),
    "pivot with holes": LIST.pivot(index="source", columns="target", values="mbps"),
    "objects": [Demand(*row) for row in ROWS],
}
SERIES = {
    "stack": np.stack([MATRIX, 3 * MATRIX]),
    "list of arrays": [MATRIX, 3 * MATRIX],
    "list of frames": [SQUARE, 3 * SQUARE],
    "dict of lists": {pair: [mbps, 3 * mbps] for pair, mbps in PAIRS.items()},
    "column for each pair": pd.DataFrame({p: [m, 3 * m] for p, m in PAIRS.items()}, TIMES),
    "timed list": pd.concat(
        [LIST.assign(time=TIMES[1], mbps=3 * LIST.mbps), LIST.assign(time=TIMES[0])]
    ),
}


def everywhere(demands):
    yield Scenario(NETWORK, demands)
    yield Scenario(NETWORK).replace(demands=demands)
    yield routefw.load(NETWORK.to_networkx(), demands=demands)
    yield routefw.plan(NETWORK, demands=demands).scenario
    yield routefw.evaluate(routefw.plan(NETWORK, "ecmp"), demands=demands).plan.scenario


@pytest.mark.parametrize("form", MATRICES)
def test_each_form_of_a_matrix_gives_the_same_demands(form):
    for scenario in everywhere(MATRICES[form]):
        assert {demand.key[:2]: demand.mbps for demand in scenario.demands} == PAIRS


@pytest.mark.parametrize("form", SERIES)
def test_each_form_of_a_series_gives_the_same_matrices(form):
    for scenario in everywhere(SERIES[form]):
        found = [scenario.at_matrix(number).matrix_mbps() for number in range(len(scenario.series))]
        assert np.allclose(found, [MATRIX, 3 * MATRIX])
        assert scenario.series.step_s == (900 if "time" in form or "column" in form else 300)


def test_a_study_takes_a_stack_and_what_else_load_takes():
    result = routefw.study(NETWORK, "ecmp", demands=SERIES["stack"], unit="Gbit/s", optimum=False)
    assert [row["max_utilization"] for row in result.rows()] == pytest.approx([300, 900])


def test_a_load_for_each_demand_keeps_services_and_vpns():
    scenario = routefw.load("example:vpn")
    loads = scenario.matrices() * [[1], [2]]
    for other in (scenario.replace(demands=loads), routefw.load(scenario, demands=loads)):
        assert list(other.demand_index) == list(scenario.demand_index)
        assert np.allclose(other.matrices(), loads)


def test_a_table_may_name_services_vpns_and_duplex_demands():
    table = LIST.assign(service=list("aab"), vpn=["red", None, "red"], duplex=[False, False, True])
    assert Scenario(NETWORK, table, map(Service, "ab")).demands == (
        Demand("C", "A", 1, "a", "red"),
        Demand("A", "C", 2, "a"),
        Demand("A", "B", 3, "b", "red", duplex=True),
    )
    with pytest.raises(InputError, match=r"name each one's service \(a, b\)"):
        Scenario(NETWORK, MATRIX, map(Service, "ab"))


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        (np.ones((4, 4)), r"shape is \(4, 4\), but the network has 3 nodes"),
        (np.stack([MATRIX, -MATRIX]), "demand C→A in matrix 1: the load must be"),
        (np.zeros((0, 3, 3)), "no matrix"),
        ([[0, 1], [1]], "expected numbers"),
        ({("A", "b"): 1}, 'unknown node "b". Did you mean "B"'),
        ({"A": 1}, "expected a key"),
        ({("A", "B"): "much"}, "expected numbers"),
        (pd.concat([LIST, LIST]), "C→A is listed twice"),
        (LIST.drop(columns="mbps"), "name the column of loads"),
        (LIST.set_axis(list("xyz"), axis=1), "a table needs the columns"),
        (7, "expected demands"),
    ],
)
def test_bad_demands_say_what_is_wrong(demands, message):
    for take in (Scenario, lambda network, demands: routefw.load(network, demands=demands)):
        with pytest.raises(InputError, match=message):
            take(NETWORK, demands)


def test_numbers_name_nodes():
    scenario = routefw.load(nx.cycle_graph(4), capacity=10, demands={(0, 2): 1})
    network = scenario.network
    assert scenario.demands == Scenario(network, [Demand(0, np.int64(2), 1)]).demands
    assert Network.duplex([(0, 1, 5)], [1]) == Network.duplex([("0", "1", 5)], ["1"])
    assert (network.index[3], Segment(0).node, Fault("link", (0, 1)).target) == (3, "0", "0,1")
    assert shortest_path(network, 0, 2) == next(k_shortest_paths(network, 0, 2)) != ()
    plan = routefw.plan(scenario, "ecmp")
    assert Router(plan).admit("call", Request(0, 2, 1, 1)).admitted
    for fail in (1, [(0, 1)]):
        assert routefw.evaluate(plan, fail=fail).failures[0].lost_mbps == 0.5
    with pytest.raises(InputError, match='unknown node "9"'):
        Scenario(network, [Demand(0, 9, 1)])


def test_an_array_for_numbers_out_of_order_says_which_order_it_took(caplog):
    network = Network.duplex([(0, 2, 5), (2, 1, 5)])
    assert np.array_equal(Scenario(network, MATRIX).matrix_mbps(), MATRIX)
    assert "in the network's order, 0, 2, 1, and not by number" in caplog.text
    assert Scenario(network, pd.DataFrame(MATRIX)).demands[0] == Demand(0, 1, 1)


def test_a_network_comes_back_from_networkx_as_it_was():
    network = Network(
        [routefw.Node("A", (1, 2)), routefw.Node("B")],
        [
            routefw.Link(0, "A", "B", 10, 2, weight=3, delay_s=0.01, srlgs=("duct",)),
            routefw.Link(1, "A", "B", 20, tags=("one-way",)),
            routefw.Link(2, "B", "A", 30, 0, length_km=5),
        ],
    )
    graph = network.to_networkx(load_mbps=[4, 5, 6])
    assert graph.edges["A", "B", 1]["load_mbps"] == 5
    assert routefw.load(graph, demands="none").network == network


def test_the_functions_take_what_load_takes(tmp_path):
    plan = routefw.plan("example:vpn", "ecmp", load=2)
    assert plan == routefw.plan(routefw.load("example:vpn", load=2), "ecmp")
    routefw.save_plan(plan, file := tmp_path / "plan.json")
    assert routefw.evaluate(file).max_utilization == routefw.evaluate(plan).max_utilization
    assert routefw.evaluate(NETWORK, demands=MATRIX).max_utilization == 0.3
    assert routefw.diff(file, plan).to_json()["trunks_moved"] == 0
    assert len(routefw.rules(NETWORK).switches) == 3
    assert routefw.simulate(NETWORK, "cspf", demands=PAIRS, requests=50).plan.method == "cspf"
    compared = routefw.compare(NETWORK, "ecmp", demands=LIST, simulate=False, workers=0)
    assert compared.to_json()["runs"][0]["max_utilization"] == 0.3
    with pytest.raises(InputError, match=r'unknown argument "demand". Did you mean "demands"'):
        routefw.plan(NETWORK, demand=MATRIX)
