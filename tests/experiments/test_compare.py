"""Sweeps: their results, their workers, and what survives a failure."""

import os
import signal
from types import SimpleNamespace

import pytest

import routefw
from routefw import Demand, InputError, Network, Scenario, compare
from routefw.experiments.runner import Forecast
from routefw.report import charts
from routefw.routing import find_method, use_plugin
from tests.experiments.probe import PROBE, interrupt, is_running, wait_until
from tests.simulation.cases import agrees, erlang_b, triangle


def test_a_sweep_gives_what_simulate_and_evaluate_give_with_paired_differences():
    length = {"requests": 200_000, "seed": 5}
    sweep = {"load": [1, "1.5"]}
    runs = compare(triangle(), ["shortest-path", "dar"], sweep=sweep, workers=0, **length).runs
    assert [(run["method"], run["load"]) for run in runs] == [
        (name, load) for load in (1, 1.5) for name in ("shortest-path", "dar")
    ]
    direct, dar = runs[2:]
    alone = routefw.simulate(triangle().scaled(1.5), "dar", **length)
    assert dar["blocking"] == pytest.approx(alone.blocking.to_json())
    assert direct["max_utilization"] == pytest.approx(1.2)
    assert agrees(routefw.simulation.Estimate(**direct["blocking"]), erlang_b(10, 12))
    difference = dar["difference"]["blocking"]
    assert direct["difference"] is None
    assert difference["mean"] == pytest.approx(dar["blocking"]["mean"] - direct["blocking"]["mean"])
    assert 0 < difference["ci95"] < min(dar["blocking"]["ci95"], direct["blocking"]["ci95"])


def test_sharing_one_run_among_workers_does_not_change_it(probe):
    length = {"simulate": True, "requests": 500, "replications": 3}
    one, two = (probe.compare("well", workers=count, **length) for count in (0, 2))
    assert one.to_json() == two.to_json()
    assert len(probe.processes) == 3
    assert not any(map(is_running, probe.processes - {os.getpid()}))


def test_a_method_without_the_swept_option_runs_once(probe):
    arguments = {"sweep": {"order": ["as-listed", "largest-first"]}, "options": probe.options}
    result = compare(
        triangle(), [use_plugin(probe.file), "cspf"], simulate=False, workers=0, **arguments
    )
    assert [run["options"].get("order") for run in result.runs[1::2]] == arguments["sweep"]["order"]
    assert (len(result.runs), probe.acts) == (4, ["well"])
    assert "blocking" not in result.runs[0]


def test_a_run_that_raises_or_kills_its_worker_loses_no_other(probe, tmp_path):
    result = probe.compare("raise", "die", "well", keep=tmp_path / "kept", workers=1)
    assert [run["point"] for run in result.runs] == [{"act": "well"}]
    raised, died = (failure["error"] for failure in result.failures)
    assert "ValueError: as asked (probe.py" in raised
    assert "worker process died" in died
    assert len(list(tmp_path.glob("kept/*.json"))) == len(list(result.rows())) == 1
    assert result.tables()[-1].title == "Failed runs"


def test_a_kept_run_is_reused_only_while_it_would_come_out_the_same(probe, tmp_path):
    def reruns(**changes):
        return not probe.compare("well", keep=tmp_path / "kept", **changes).resumed

    assert reruns()
    assert not reruns()
    [kept] = tmp_path.glob("kept/*.json")
    kept.write_text(kept.read_text().replace('"lsps": 3', '"lsps": 4'))
    assert reruns()
    assert reruns(seed=1)
    probe.file.write_text(PROBE + "# edited\n")
    assert reruns()
    assert len(probe.acts) == 4


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(probe, tmp_path, cli, blow):
    arguments = ["compare", "example:ten-node-a", "--plugin", "probe.py", "--set", "notes=notes"]
    arguments += ["--sweep", "act=well,hang-once", "--no-simulate", "--workers", 1, "--json"]
    interrupt(arguments, tmp_path, blow, lambda: "hang-once" in probe.acts)
    wait_until(lambda: not any(map(is_running, probe.processes)))
    assert len(cli(*arguments).json["runs"]) == 2
    assert probe.acts == ["well", "hang-once", "hang-once"]


def test_a_script_needs_no_main_guard_even_for_a_method_that_it_defines(tmp_path, python):
    (tmp_path / "script.py").write_text(
        "import routefw.routing\n"
        "class Nobody:\n"
        "    @routefw.hookimpl\n"
        "    def admit_request(self):\n"
        "        return routefw.Decision.refuse('closed')\n"
        "method = routefw.routing.Method('nobody', Nobody())\n"
        "scenario, length = routefw.load('example:ten-node-a'), dict(requests=9, warmup_s=0)\n"
        "print(routefw.simulate(scenario, method, replications=2, workers=2, **length).refused)\n"
    )
    done = python(["script.py"], cwd=tmp_path, timeout=300)
    assert (done.stdout, done.stderr) == ("18\n", "")


def test_dask_gives_the_local_results_for_a_single_file_plugin_though_a_worker_is_killed(probe):
    distributed = pytest.importorskip("distributed")
    methods = ["dar", use_plugin(probe.file)]
    probe.file.unlink()
    sweep = {"load": [1, 1.2], "act": ["well", "die-once"]}
    arguments = {"sweep": sweep, "options": probe.options, "requests": 2000, "replications": 2}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        workers = {nanny.pid for nanny in cluster.workers.values()}
        remote = compare(triangle(), methods, scheduler=cluster.scheduler_address, **arguments)
        assert any(pid in probe.processes and not is_running(pid) for pid in workers)
    assert len(remote.runs) == 8
    assert remote.to_json() == compare(triangle(), methods, workers=0, **arguments).to_json()


def test_a_scheduler_that_goes_away_gets_a_message(cluster):
    def stop(message):
        if " 1 of " in message:
            cluster.close()

    sweep = {"load": [1 + step / 1000 for step in range(300)]}
    arguments = {"simulate": False, "scheduler": cluster.scheduler_address, "progress": stop}
    with pytest.raises(routefw.RoutefwError, match=r"scheduler at .* has stopped answering"):
        compare(triangle(), ["shortest-path"], sweep=sweep, **arguments)


def test_the_time_left_follows_each_methods_own_pace():
    slow, quick = (SimpleNamespace(method=find_method(name), size=2) for name in ("dar", "ecmp"))
    forecast = Forecast([slow] * 3 + [quick] * 5, workers=2)
    assert str(forecast) == "[--------------------] 0 of 8 runs done"
    forecast.finished(slow, 296.0)
    forecast.finished(quick, 2.0)
    assert str(forecast) == "[######--------------] 2 of 8 runs done, about 5 min left"


@pytest.mark.parametrize(
    ("methods", "arguments", "message"),
    [
        ([], {}, "name the methods"),
        (["cspf", "cspf"], {}, "named twice"),
        (["cspf"], {"options": {"ordre": "as-listed"}}, 'Did you mean "order"'),
        (["cspf", "ecmp"], {"options": {"ecmp.order": "as-listed"}}, "ecmp: unknown option"),
        (["cspf"], {"sweep": {"dar.order": ["as-listed"]}}, 'unknown method "dar"'),
        (["cspf"], {"sweep": {"order": ["as-listed", "odd"]}}, "order=odd"),
        (["cspf"], {"sweep": {"load": [1, 0]}}, "a load in the sweep"),
        (["cspf"], {"sweep": {"load": ["high"]}}, "not a number"),
        (["cspf"], {"sweep": {"load": []}}, "needs a list"),
        (["cspf"], {"simulate": False, "requests": 5}, "needs simulation"),
        (["cspf"], {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        (["cspf"], {"scheduler": "nonsense://"}, "no Dask scheduler answers"),
    ],
)
def test_a_bad_comparison_is_refused_before_anything_runs(methods, arguments, message):
    with pytest.raises(InputError, match=message):
        compare(triangle(), methods, **arguments)


def test_every_row_and_table_has_the_delivered_share_beside_the_utilization():
    scenario = Scenario(Network.duplex([("A", "B", 10)]), [Demand(*"AB", 15), Demand(*"BA", 5)])
    result = compare(scenario, ["shortest-path", "cspf"], simulate=False, workers=0)
    assert [list(row.items())[1:3] for row in result.rows()] == [
        [("max_utilization", 1.5), ("delivered_share", 1)],
        [("max_utilization", 0.5), ("delivered_share", 0.25)],
    ]
    assert result.tables()[0].rows[1][:3] == ("cspf", 0.5, 0.25)
    utilization, delivered = charts.comparison(result.runs, {})
    assert [trace.text for trace in utilization.plot.data] == [("",), ("delivers 25%",)]
    assert [trace.y for trace in delivered.plot.data] == [(1,), (0.25,)]
