"""Finding methods, calling their hooks, and refusing what they get wrong."""

import logging
import pickle
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

import routefw
from routefw import (
    Demand,
    InputError,
    Plan,
    PluginError,
    Request,
    Route,
    Router,
    Scenario,
    Sinusoid,
    SizeLimit,
    Trunk,
    Unrouted,
    hookimpl,
)
from routefw.routing import BoundMethod, Method, use_plugin
from tests.networks import diamond, diamond_scenario


def method_of(**hooks):
    return Method("mine", SimpleNamespace(**{name: hookimpl(f) for name, f in hooks.items()}))


def one_trunk(*routes):
    return lambda scenario: Plan(scenario, [Trunk(scenario.demands[0], routes)])


@pytest.mark.parametrize(
    ("compute_plan", "message"),
    [
        (one_trunk(Route((0, 6))), "trunk A→D: its route is at B but goes on by C→D"),
        (one_trunk(Route((0,))), "trunk A→D: its route ends at B, not at D"),
        (one_trunk(Route(())), "its route is empty"),
        (one_trunk(Route((0, 1, 4, 6))), "passes A twice"),
        (one_trunk(Route((0, -6))), "-6 is not a link id"),
        (one_trunk(Route((0.0, 2.0))), "0.0 is not a link id"),
        (one_trunk(Route(("A", "B", "D"))), "'A' is not a link id"),
        (one_trunk(Route((0, 2), share=0.4)), "shares add up to 0.4"),
        (one_trunk(Route((0, 2), share=float("nan"))), "a share must be from 0 to 1"),
        (one_trunk(Route((0, 2), "spare")), '"spare" is not a role'),
        (one_trunk((0, 2)), r"expected Route\(links\)"),
        (lambda scenario: Plan(scenario, []), "demand A→D has no trunk"),
        (lambda scenario: Plan(scenario, [], [Unrouted(scenario.demands[0], "")] * 2), "twice"),
        (lambda scenario: Plan(scenario, [Trunk(Demand("A", "D", 0), [])]), "not one of the scen"),
        (lambda scenario: replace(routefw.plan(scenario), metrics={"x": float("inf")}), "metrics"),
        (lambda scenario: replace(routefw.plan(scenario), reservation_mbps=[1]), "each of the 8"),
        (lambda scenario: None, "returned None, not a Plan"),
        (lambda scenario: 1 / 0, r"raised ZeroDivisionError.*test_methods.py, line \d+"),
        (lambda scenario: sys.exit(3), "raised SystemExit"),
    ],
)
def test_a_broken_plan_is_an_error_that_names_the_method(compute_plan, message):
    with pytest.raises(PluginError, match=f'method "mine": compute_plan .*{message}'):
        routefw.plan(diamond_scenario(), method_of(compute_plan=compute_plan))


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (SimpleNamespace(), "defines none of"),
        (SimpleNamespace(compute_plan=lambda scenario: None), "lacks the @hookimpl"),
        (SimpleNamespace(compute_plan=hookimpl(lambda graph: None)), "graph"),
        (SimpleNamespace(compute_plans=hookimpl(lambda scenario: None)), "compute_plans"),
    ],
)
def test_a_misshapen_plugin_is_refused_on_loading(plugin, message):
    with pytest.raises(PluginError, match=message):
        Method("mine", plugin)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ecpm", {}, 'unknown method "ecpm". Did you mean "ecmp"'),
        ("ecmp", {"max_route": 1}, 'unknown option "max_route". Did you mean "max_routes"'),
        ("ecmp", {"max-routes": "many"}, "option max_routes=many: .*integer"),
        ("shortest-path", {"x": 1}, "It takes none"),
    ],
)
def test_a_wrong_name_or_value_gets_a_hint(method, options, message):
    with pytest.raises(InputError, match=message):
        routefw.plan(diamond_scenario(), method, options=options)


def test_a_method_without_compute_plan_gets_shortest_paths():
    plan = routefw.plan(diamond_scenario(), method_of(update_paths=lambda plan: None))
    assert plan.trunks == routefw.plan(diamond_scenario(), "shortest-path").trunks


def test_the_seed_decides_what_the_generator_gives():
    method = method_of(
        compute_plan=lambda scenario, rng: replace(
            routefw.plan(scenario), metrics={"x": rng.random()}
        )
    )
    first, again, other = (routefw.plan(diamond_scenario(), method, seed=s) for s in (1, 1, 2))
    assert first.metrics == again.metrics != other.metrics


def test_planning_round_a_failure_keeps_the_whole_networks_ids():
    plan = BoundMethod("ecmp").compute_plan_without(diamond_scenario(), {0, 1})
    assert plan.trunks[0].routes == (Route((4, 6)),)
    assert len(plan.scenario.network.links) == 8


def test_update_paths_sees_the_measured_load_and_never_the_true_one():
    seen = []

    def update_paths(scenario, plan):
        seen.extend([scenario.demands[0], plan.trunks[0].demand])
        return one_trunk(Route((4, 6)))(scenario)

    true = Demand("A", "D", 4, profile=Sinusoid(0.5, 3600))
    method = BoundMethod(method_of(update_paths=update_paths))
    router = Router(method.compute_plan(Scenario(diamond(), [true])), method)
    for call in range(5):
        router.admit(call, Request("A", "D", 0.1, 0.1))
    router.update(60)
    # Five calls a minute that hold 0.1 Mbit/s for three minutes.
    assert [(d.mbps, d.profile) for d in seen] == [(pytest.approx(1.5), None)] * 2
    assert router.plan.trunks == (Trunk(true, [Route((4, 6))]),)


def test_an_input_beyond_the_size_limit_is_announced(caplog):
    method = method_of(update_paths=lambda: None)
    method.size_limit = SizeLimit(nodes=3, demands=10)
    with caplog.at_level(logging.WARNING):
        routefw.plan(diamond_scenario(), method)
    assert "practical up to about 3 nodes" in caplog.text


def test_a_single_file_method_runs_in_a_process_that_lacks_the_file(tmp_path):
    file = tmp_path / "from_afar.py"
    file.write_text("import routefw\n@routefw.hookimpl\ndef update_paths(plan): return None\n")
    pickled = pickle.dumps(use_plugin(file))
    file.unlink()
    script = "import pickle, sys; m = pickle.load(sys.stdin.buffer); print(m.name, *m.hooks)"
    done = subprocess.run([sys.executable, "-c", script], input=pickled, capture_output=True)
    assert done.stdout.split() == [b"from-afar", b"update_paths"], done.stderr


def test_a_file_may_not_take_an_installed_name(tmp_path):
    with pytest.raises(PluginError, match="already defined by package routefw"):
        use_plugin(tmp_path / "ecmp.py")
