"""``routefw compare``, as users run it."""

import pytest

import routefw
from routefw.cli.experiment_flags import parse_sweeps


def test_compare_prints_the_runs_that_finished_and_fails_if_one_did_not(cli, probe):
    methods = "--method", "shortest-path", "--plugin", probe.file, "--set", "notes=notes"
    flags = "--sweep", "act=raise,well", "--no-simulate", "--workers", 1, "--json"
    done = cli("compare", "example:ten-node-a", *methods, *flags, status=1)
    assert done.json["sweep"] == {"act": ["raise", "well"]}
    assert [run["lsps"] for run in done.json["runs"]] == [45, 45, 45]
    assert "probe at act=raise failed" in done.stderr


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
    assert parse_sweeps([sweep]) == {"x": values}


@pytest.mark.parametrize("sweep", ["x", "=1", "x=1:2", "x=1:2:0", "x=2:1:1", "x=0:nan:1", "x=[1"])
def test_a_malformed_sweep_is_refused(sweep):
    with pytest.raises(routefw.InputError, match="--sweep"):
        parse_sweeps([sweep])
