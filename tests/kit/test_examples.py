"""The worked examples. The manual's pages run their commands."""

from pathlib import Path

import numpy as np
import pytest

import routefw
from routefw import Network, Scenario
from routefw.kit.cases import conformance_cases
from routefw.kit.trial import run_case
from routefw.routing import discovery
from tests.manual import blocks

ROOT = Path(__file__).parents[2]
PAGES = {
    "weight_search.py": "how-to/plugins.md",
    "fair_share.py": "how-to/plugins.md",
    "learned_splits.py": "getting-started/learn-splits.md",
}
TRIANGLE = Network.duplex([("A", "B", 10), ("A", "C", 10), ("C", "B", 10)])


@pytest.fixture
def example(monkeypatch):
    monkeypatch.setattr(discovery, "_from_files", {})
    return lambda name: routefw.use_plugin(ROOT / "examples" / name)


@pytest.mark.parametrize("name", PAGES)
def test_an_example_is_short_is_as_the_manual_lists_it_and_conforms(example, name, monkeypatch):
    source = (ROOT / "examples" / name).read_text()
    assert len(source.splitlines()) < 40
    assert ("python", name, source) in blocks(ROOT / "docs" / PAGES[name])
    method = example(name)
    options = dict.fromkeys(method.options_type.model_fields, 10)
    results = [run_case(method, options, case) for case in conformance_cases()]
    assert [result for result in results if "plan" not in result] == []

    for kind in (routefw.Demand, routefw.Trunk, routefw.Route):
        monkeypatch.setattr(kind, "__init__", None)  # Making one is now an error.
    routefw.plan(Scenario(TRIANGLE, 1 - np.eye(3)), method, options=options)


def test_the_weight_search_finds_the_even_split(example):
    plan = routefw.plan(Scenario(TRIANGLE, {("A", "B"): 8}), example("weight_search.py"))
    assert routefw.evaluate(plan).max_utilization == 0.4


def test_the_fair_shares_fill_one_bottleneck_after_another(example):
    chain = Network.duplex([("A", "B", 10), ("B", "C", 20)])
    demands = {("A", "B"): 20, ("A", "C"): 20, ("B", "C"): 20, ("C", "A"): 1}
    plan = routefw.plan(Scenario(chain, demands), example("fair_share.py"))
    assert plan.arrays.admitted == pytest.approx([0.25, 0.25, 0.75, 1])


def test_splits_learned_from_one_matrix_are_close_to_its_optimum(example):
    scenario = routefw.load("topohub:topozoo/Abilene")
    plans = (routefw.plan(scenario, m) for m in (example("learned_splits.py"), "min-max"))
    learned, least = (routefw.evaluate(plan).max_utilization for plan in plans)
    assert learned == pytest.approx(least, rel=0.02)
