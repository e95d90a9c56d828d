"""``routefw simulate``, as users run it."""

import csv

import pytest

import routefw
from tests.simulation.cases import triangle


def test_dar_on_network_a_blocks_as_the_reference_program_found(cli):
    length = "--duration", "50min", "--warmup", "10min", "--replications", 4, "--workers", 1
    result = cli("simulate", "example:ten-node-a", "--method", "dar", *length, "--json").json
    assert result["loop"] == "compiled"
    assert result["blocking"]["mean"] == pytest.approx(0.0102, abs=0.0015)
    assert result["max_pair_blocking"]["mean"] == pytest.approx(0.039, abs=0.01)
    assert 0 < result["bandwidth_denial"]["ci95"] < 0.003
    assert sum(service["calls"] for service in result["services"].values()) == result["calls"]
    assert [interval["start_s"] for interval in result["intervals"]] == [600, 1500, 2400, 3300]


def test_a_saved_plan_replays_the_trace_that_it_wrote(cli, tmp_path):
    routefw.save_plan(routefw.plan(triangle(), "dar"), tmp_path / "plan.json")
    run = "simulate", "plan.json", "--load", 1.5, "--warmup", 0, "--fault", "link:A,B@5min+1min"
    first = cli(*run, "--requests", 900, "--write-trace", "calls.csv", "--json").json
    shown = cli(*run, "--trace", "calls.csv", "--csv", "pairs.csv").stdout
    pairs = list(csv.DictReader((tmp_path / "pairs.csv").read_text().splitlines()))
    assert (first["method"], first["calls"]) == ("dar", 900)
    assert first["duration_s"] == pytest.approx(900 / 36 * 60, rel=0.15)
    assert sum(int(pair["refused"]) for pair in pairs) == first["refused"] > 0
    assert first["dropped"] > 0
    assert "dropped" in shown


def test_a_bad_duration_names_its_flag(cli):
    assert "--warmup" in cli("simulate", "example:ten-node-a", "--warmup", "soon", status=2).stderr


def test_the_simulator_is_compiled_once_for_all_processes(cli):
    routefw.simulate(triangle(), requests=10, warmup_s=0)
    assert "compiling" not in cli("simulate", "example:ten-node-a", "--requests", 10).stderr


def test_compiling_the_simulator_is_announced_once(python, tmp_path):
    """Two small kernels stand in for the module's own, which take many seconds."""
    (tmp_path / "script.py").write_text(
        "import logging, numba\n"
        "from routefw.simulation.loops.compiled_loop import compiled_router\n"
        "logging.basicConfig(level='INFO')\n"
        "for function in (lambda: 1, lambda: 2):\n"
        "    function.__module__ = compiled_router.play.__module__\n"
        "    numba.njit(function)()\n"
    )
    done = python(["script.py"], cwd=tmp_path, timeout=300)
    assert (done.returncode, done.stderr.count("compiling the simulator")) == (0, 1)
