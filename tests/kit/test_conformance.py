from importlib.metadata import distribution

import pytest

import routefw
from routefw.kit.trial import run_case
from routefw.routing import discovery

BUILT_IN = sorted(distribution("routefw").entry_points.select(group="routefw.methods").names)

PREAMBLE = """
import os, random, time
import routefw
from routefw import Decision, Plan, Route, Trunk, hookimpl
from routefw.paths import k_shortest_paths, shortest_path
@hookimpl
"""

BROKEN = {
    "unseeded": (
        """def compute_plan(scenario):
            def routes_of(d):
                paths = [p for p in k_shortest_paths(scenario.network, d.source, d.target)]
                return [Route(random.choice(paths))] if paths and not d.duplex else []
            return Plan.from_routes(scenario, routes_of)""",
        "a small mesh",
        "the same seed gave another plan",
    ),
    "assumes_connected": (
        """def compute_plan(scenario):
            path_of = lambda d: shortest_path(scenario.network, d.source, d.target)
            return Plan(scenario, [Trunk(d, [Route(path_of(d))]) for d in scenario.demands])""",
        "disconnected parts",
        "compute_plan raised TypeError",
    ),
    "overbooks": (
        """def admit_request(request, network):
            return Decision.accept(shortest_path(network, request.source, request.target) or ())""",
        "a single link",
        "has no room",
    ),
    "meddles": (
        """def compute_plan(scenario):
            plan = routefw.plan(scenario)
            scenario.network.out_links.clear()
            return plan""",
        "a small mesh",
        "compute_plan changed the network",
    ),
    "bad_update": ("def update_paths(scenario): return Plan(scenario, [])", "a chain", "no trunk"),
    "crashes": ("def update_paths(): os._exit(9)", "a small mesh", "ended with status 9"),
}


@pytest.mark.parametrize("method", BUILT_IN)
def test_every_built_in_method_conforms(method):
    assert routefw.check_plugin(method).failures == []


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_plugin_fails_with_the_case_and_the_cause(cli, tmp_path, monkeypatch, name):
    hook, case, cause = BROKEN[name]
    (file := tmp_path / f"{name}.py").write_text(PREAMBLE + hook)
    if name in ("unseeded", "crashes"):  # Only these take other processes to show.
        result = cli("plugin", "check", file.name, "--json", status=1).json
        assert cause in {check["name"]: check["detail"] for check in result["checks"]}[case]
    else:
        monkeypatch.setattr(discovery, "_from_files", {})
        assert cause in run_case(routefw.use_plugin(file), {}, case)["problem"]


def test_a_plugin_that_hangs_is_stopped(cli, tmp_path):
    (tmp_path / "hangs.py").write_text(PREAMBLE + "def update_paths(): time.sleep(99)")
    result = cli("plugin", "check", "--plugin", "hangs.py", "--timeout", "2", status=1)
    assert "still running after 2 s" in result.stdout
