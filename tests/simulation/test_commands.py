"""``routefw simulate`` and ``routefw compare``, as users run them."""

import csv
import os

import pytest

import routefw
from routefw.cli.compare import _parse_sweeps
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


def test_compare_prints_the_runs_that_finished_and_fails_if_one_did_not(cli):
    methods = "--method", "shortest-path", "--method", "ecmp", "--sweep", "max-routes=1,1000"
    done = cli("compare", "example:ten-node-a", *methods, "--no-simulate", "--json", status=1)
    assert done.json["sweep"] == {"max-routes": [1, 1000]}
    assert [run["lsps"] for run in done.json["runs"]] == [45, 45, 45]
    assert "ecmp at max-routes=1 failed: ECMP needs 45" in done.stderr


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("x=1, 1.1", ["1", "1.1"]),
        ("x=0.8:1.2:0.1", ["0.8", "0.9", "1.0", "1.1", "1.2"]),
        ("x=30:10:-10", ["30", "20", "10"]),
        ("x=[[1, 2], []]", [[1, 2], []]),
    ],
)
def test_a_sweep_is_a_list_or_a_range(sweep, values):
    assert _parse_sweeps([sweep]) == {"x": values}


@pytest.mark.parametrize("sweep", ["x", "=1", "x=1:2", "x=1:2:0", "x=2:1:1", "x=0:nan:1", "x=[1"])
def test_a_malformed_sweep_is_refused(sweep):
    with pytest.raises(routefw.InputError, match="--sweep"):
        _parse_sweeps([sweep])


def test_a_bad_duration_names_its_flag(cli):
    assert "--warmup" in cli("simulate", "example:ten-node-a", "--warmup", "soon", status=2).stderr


def test_the_first_compilation_is_announced_and_cached(cli, tmp_path):
    run = "simulate", "example:ten-node-a", "--requests", 10, "--warmup", 0
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert cli(*run, env=environment).stderr.count("compiling the simulator") == 1
    assert "compiling" not in cli(*run, env=environment).stderr
