"""Studies: their rows against figures worked out by hand, and what a method is shown."""

import csv
import json
import signal
import sys

import numpy as np
import pytest

import routefw
from routefw import InfeasibleError, InputError, Plan, Route, study
from routefw.experiments.studies import method_run, optimum
from routefw.routing import use_plugin
from tests.experiments.probe import interrupt
from tests.experiments.series import DIRECT, ROUND, pick, same_rows, series, write_repetita
from tests.simulation.cases import method


def here(*arguments, **keywords):
    return study(*arguments, workers=0, **keywords)


def test_each_row_has_the_optimum_of_its_matrix_and_failure():
    result = here(series(4, 12), ["ecmp"], failures="links")
    fields = "matrix", "failure", "max_utilization", "optimum", "ratio", "mbps_moved"
    assert pick(result, *fields) == [
        pytest.approx(row)
        for matrix, mbps in enumerate((4, 12))
        for row in (
            (matrix, None, mbps / 10, mbps / 20, 2, 0),
            (matrix, "A,B", mbps / 10, mbps / 10, 1, mbps),
            (matrix, "A,C", mbps / 10, mbps / 10, 1, 0),
            (matrix, "C,B", mbps / 10, mbps / 10, 1, 0),
        )
    ]
    (entry,) = result.summary
    ratios = [each["mean_ratio"] for each in (entry, entry["intact"], entry["under_failure"])]
    assert ratios == pytest.approx([1.25, 2, 1])


@pytest.mark.parametrize(
    ("name", "reaction", "delivered"),
    [
        ("ecmp", "none", 0),
        ("ecmp", None, 1),
        ("shortest-path", "local", 0),
        ("shortest-path", "replan", 1),
    ],
)
def test_a_failure_is_met_by_the_reaction(name, reaction, delivered):
    _, cut, *_ = here(series(4), [name], failures="links", reaction=reaction).rows()
    assert (cut["failure"], cut["delivered_share"]) == ("A,B", delivered)
    assert cut["ratio"] == (pytest.approx(1) if delivered else None)
    assert (cut["solve_s"] > 0) == (reaction == "replan")


def test_dropping_traffic_never_looks_like_winning():
    result = here(series(4, 15, back=5), ["cspf", "ecmp"])
    _, dropped, _, overloaded = result.rows()
    assert dropped["max_utilization"] < dropped["optimum"]
    assert (dropped["delivered_share"], dropped["ratio"]) == (0.25, None)
    assert (overloaded["delivered_share"], overloaded["ratio"]) == (1, pytest.approx(2))
    cspf, ecmp = result.summary
    assert (cspf["mean_ratio"], cspf["max_ratio"], cspf["rows_dropping"]) == (None, None, 1)
    assert ecmp["mean_ratio"] == pytest.approx(2)
    for table in result.tables(whole=True):
        assert table.rows[0][table.columns.index("Delivered")] == 0.625


def test_traffic_that_a_failure_cuts_off_counts_against_no_method():
    unsolved = here(series(6, to_c=2), ["ecmp"], failures="nodes", optimum=False)
    assert unsolved.summary[0]["rows_dropping"] == 0
    rows = {
        row["failure"]: row for row in here(series(6, to_c=2), ["ecmp"], failures="nodes").rows()
    }
    fields = "delivered_share", "reachable_share", "ratio"
    assert [rows["C"][name] for name in fields] == pytest.approx([0.75, 0.75, 1])
    assert [rows["A"][name] for name in fields] == [0, 0, None]


def spy(seen, *hooks):
    """Sends an even load round by C, and notes all that it is shown."""

    def compute_plan(scenario):
        (demand,) = scenario.demands
        assert (scenario.series, demand.profile) == (None, None)
        seen.append(("plan", demand.mbps))
        route = Route(DIRECT if round(demand.mbps) % 2 else ROUND)
        return Plan.from_routes(scenario, lambda _: [route], metrics={"saw": demand.mbps})

    def update_paths(scenario, measurements, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        plan = compute_plan(scenario)
        seen[-1] = (f"update {memory['calls']} at {measurements.time_s:g}", seen[-1][1])
        return plan

    known = {"compute_plan": compute_plan, "update_paths": update_paths}
    return method(**{hook: known[hook] for hook in ("compute_plan", *hooks)})


def test_a_method_with_a_memory_plans_once_and_then_updates():
    seen = []
    result = here(series(1, 2, 4), [spy(seen, "update_paths")])
    assert [call for call, _ in seen] == ["plan", "update 1 at 300", "update 2 at 600"]
    assert [mbps for _, mbps in seen] == pytest.approx([1, 2, 4])
    assert pick(result, "mbps_moved") == pytest.approx([0, 2, 0])


@pytest.mark.parametrize("hooks", [(), ("update_paths",)])
@pytest.mark.parametrize(
    ("lag", "every", "planned_on"),
    [
        (0, 1, [0, 1, 2, 3, 4, 5]),
        (1, 1, [0, 0, 1, 2, 3, 4]),
        (0, 4, [0, 0, 0, 0, 4, 4]),
        (1, 2, [0, 0, 1, 1, 3, 3]),
        (9, 1, [0, 0, 0, 0, 0, 0]),
    ],
)
def test_a_method_sees_only_what_the_schedule_allows(hooks, lag, every, planned_on):
    seen = []
    result = here(series(1, 2, 3, 4, 5, 6), [spy(seen, *hooks)], lag=lag, every=every)
    assert [mbps - 1 for _, mbps in seen] == pytest.approx(sorted(set(planned_on)))
    assert pick(result, "planned_on") == planned_on
    assert pick(result, "max_utilization") == pytest.approx(np.arange(1, 7) / 10)
    turns = np.diff(planned_on, prepend=0) % 2
    assert pick(result, "mbps_moved") == pytest.approx(turns * np.arange(1, 7))
    assert np.count_nonzero(pick(result, "solve_s")) == len(seen)


def test_a_method_that_ignores_load_is_asked_once_and_gives_the_same_rows():
    def rows(seen, ignores_load):
        (constant := spy(seen)).ignores_load = ignores_load
        return here(series(1, 3, 5), [constant], failures="links", optimum=False).rows()

    once, always = [], []
    short, long = list(rows(once, True)), list(rows(always, False))
    assert (len(once), len(always), sum("saw" in row for row in short)) == (1, 3, 1)
    assert same_rows(*([row | {"saw": None} for row in each] for each in (short, long)))


def test_a_methods_own_metrics_stand_only_beside_the_matrix_they_describe():
    rows = here(series(1, 2, 3), [spy([])], every=2, failures="links").rows()
    own = [(row["matrix"], row["failure"], row["saw"]) for row in rows if "saw" in row]
    assert own == [(0, None, pytest.approx(1)), (2, None, pytest.approx(3))]


@pytest.mark.parametrize(("lag", "every"), [(0, 1), (2, 1), (1, 3)])
def test_cutting_a_series_into_blocks_changes_no_row(monkeypatch, lag, every):
    def rows():
        loads = np.random.default_rng(0).integers(1, 9, 14)
        return here(series(*loads), [spy([])], lag=lag, every=every, failures="links").rows()

    whole = list(rows())
    for name in ("_PLANS_PER_RUN", "_LEAST_PLANS_PER_RUN"):
        monkeypatch.setattr(method_run, name, 2)
    monkeypatch.setattr(optimum, "_DEMANDS_PER_RUN", 0)
    monkeypatch.setattr(optimum, "_LEAST_SOLVES", 5)
    for one, other in zip(whole, rows(), strict=True):
        assert one | {"solve_s": 0} == pytest.approx(other | {"solve_s": 0})


def test_a_sweep_shares_one_optimum_and_runs_a_method_only_where_it_differs(probe, monkeypatch):
    solves, solve = [], optimum._solve
    monkeypatch.setattr(optimum, "_solve", lambda *given: solves.append(1) or solve(*given))
    sweep = {"load": [1, 2], "order": ["as-listed", "largest-first"]}
    result = here(series(4), [use_plugin(probe.file), "cspf"], sweep=sweep, options=probe.options)
    assert pick(result, "load", "optimum") == [pytest.approx((k, k / 5)) for k in [1] * 4 + [2] * 4]
    assert (len(solves), len(probe.acts), len(result.summary)) == (1, 2, 6)


def test_a_matrix_that_a_method_fails_on_loses_no_other_and_flatters_nothing(tmp_path):
    def compute_plan(scenario):
        if scenario.total_demand_mbps > 10:
            raise InfeasibleError("too much")
        return routefw.plan(scenario)

    result = here(series(4, 11, 12, 5), [method(compute_plan=compute_plan), "ecmp"])
    assert pick(result, "matrix") == [0, 3, 0, 1, 2, 3]
    (failure,) = result.failures
    assert (result.ok, failure["matrices"], failure["error"]) == (False, [1, 2], "too much")
    shown = [result.summary[0][k] for k in ("rows_failed", "mean_ratio", "mean_delivered_share")]
    assert shown == [2, None, 0.5]


def test_a_folder_gives_each_network_its_own_demand_files(tmp_path):
    write_repetita(tmp_path, "net", 1, 2, 3)
    write_repetita(tmp_path, "net.2", 5)
    (tmp_path / "broken.graph").write_text("NODES 3\n")
    (tmp_path / "script.py").write_text("raise SystemExit('never run')")
    result = here(tmp_path, ["ecmp"], optimum=False)
    assert sorted(pick(result, "network", "matrix", "max_utilization", "ratio")) == [
        (name, matrix, pytest.approx(mbps / 10), None)
        for name, matrix, mbps in [("net", 0, 1), ("net", 1, 2), ("net", 2, 3), ("net.2", 0, 5)]
    ]
    assert [failure["network"] for failure in result.failures] == [str(tmp_path / "broken.graph")]


def test_a_range_picks_matrices_without_a_word_about_their_mean(caplog):
    result = here(series(1, 2, 3, 4), ["ecmp"], matrix="1-2", optimum=False)
    assert pick(result, "time_s") == [300, 600]
    assert pick(result, "max_utilization") == pytest.approx([0.2, 0.3])
    assert "mean" not in caplog.text


def test_networks_of_one_name_stay_apart():
    assert pick(here([series(1), series(2)], ["ecmp"]), "network") == ["ring", "ring #2"]


STUDY_FILE = """
networks:
  - net.graph
  - {input: net.graph, name: doubled, demands: net.0001.demands, load: 2}
methods: [ecmp, cspf]
sweep: {load: "1:2:1"}
options: {cspf.order: as-listed}
failures: links
lag: 1
"""


def test_a_study_file_is_the_command_and_gives_way_to_flags(tmp_path, cli):
    write_repetita(tmp_path / "work", "net", 1, 2)
    (tmp_path / "work" / "study.yaml").write_text(STUDY_FILE)
    flags = "--lag", 0, "--workers", 0, "--csv", "rows.csv", "--report", "study.html"
    document = cli("study", "work/study.yaml", *flags, "--json").json
    direct = here(tmp_path / "work" / "study.yaml", lag=0)
    assert same_rows(document["rows"], direct.rows())
    assert document.keys() == json.loads(json.dumps(direct.to_json(), allow_nan=False)).keys()
    assert (document["lag"], len(document["rows"])) == (0, 3 * 2 * 2 * 4)
    assert document["summary"][1]["options"] == {"order": "as-listed"}
    written = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert written == [
        {name: "" if value is None else str(value) for name, value in row.items()}
        for row in document["rows"]
    ]
    assert written[-4]["network"] == "doubled"
    assert float(written[-4]["max_utilization"]) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lag: 1", "lgs: 1", 'line 9, lgs: unknown key "lgs"'),
        ("lag: 1", "lag: soon", "line 9, lag: expected a valid integer"),
        ("lag: 1", "lag: [1", "not valid YAML"),
        ("lag: 1", "lag: -1", "line 9, lag: "),
        ("failures: links", "failures: link", "line 8, failures: "),
        ("load: 2", "lode: 2", r'line 4, networks\[1\].lode: unknown key "lode"'),
        ("1:2:1", "1:2", "line 6, sweep.load: write a range"),
        ("- net.graph", "- nte.graph", 'no such file. Did you mean "net.graph"'),
    ],
)
def test_a_fault_in_a_study_file_is_placed(tmp_path, old, new, message):
    write_repetita(tmp_path, "net", 1, 2)
    (tmp_path / "study.yaml").write_text(STUDY_FILE.replace(old, new))
    with pytest.raises(InputError, match=message):
        here(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": []}, "name the methods"),
        ({"networks": []}, "name the networks"),
        ({"lag": -1}, "--lag must be"),
        ({"every": 0}, "--every must be"),
        ({"every": 1.5}, "--every must be"),
        ({"gap": 0}, "--gap must"),
        ({"failures": "link"}, 'Did you mean "links"'),
        ({"failures": "srlgs"}, "ring: no link belongs"),
        ({"reaction": "reroute"}, "unknown reaction"),
        ({"evry": 2}, 'Did you mean "every"'),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(arguments, message):
    with pytest.raises(InputError, match=message):
        study(**{"networks": series(1), "methods": ["ecmp"], **arguments})


def test_the_rows_are_the_same_on_any_workers_and_after_a_kill(tmp_path, probe, cluster):
    write_repetita(tmp_path / "nets", "one", 4, 12, 7)
    write_repetita(tmp_path / "nets", "two", 3)
    command = ["study", "nets", "--method", "ecmp", "--method", "cspf", "--plugin", "probe.py"]
    command += ["--failures", "links", "--set", f"notes={probe.notes}", "--set", "act=hang-once"]
    interrupt([*command, "--workers", 1], tmp_path, signal.SIGKILL, lambda: probe.acts)

    def run(**how):
        methods, options = ["ecmp", "cspf", use_plugin(probe.file)], {"act": "hang-once"}
        options |= probe.options
        return study(tmp_path / "nets", methods, failures="links", options=options, **how)

    resumed = run(workers=0, keep=tmp_path / ".routefw-runs")
    assert (resumed.resumed, len(list(resumed.rows()))) == (3, 4 * 4 * 3)
    for how in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
        assert same_rows(run(**how).rows(), resumed.rows())


def test_a_kept_run_is_reused_only_for_the_same_matrices_and_terms(tmp_path):
    def resumed(*loads, **terms):
        return here(series(*loads), ["ecmp"], keep=tmp_path, **terms).resumed

    assert [resumed(1, 2), resumed(1, 2), resumed(1, 3), resumed(1, 2, lag=1)] == [0, 2, 0, 1]
    assert resumed(1, 2, failures="links") == 0


def test_rows_are_held_as_arrays_and_made_one_by_one():
    def run(matrices):
        scenario = series(*range(1, matrices + 1))
        return here(scenario, ["ecmp"], failures="links", every=500, optimum=False)

    run(2)
    before = sys.getallocatedblocks()
    result = run(10_000)
    rows = result.rows()
    assert next(rows)["matrix"] == 0
    assert result.summary[0]["rows"] == len(result.columns()["ratio"]) == 40_000
    assert sys.getallocatedblocks() - before < 20_000


def test_ecmp_on_a_day_of_abilene_gives_the_reference_figures(corpus):
    reading = {"demands": corpus / "series" / "AbileneTM", "unit": "bit/s", "load": 2.6666667}
    result = study(corpus / "series" / "Abilene", ["ecmp"], **reading)
    (entry,), first = result.summary, next(result.rows())
    assert entry["rows"] == 288
    assert (round(first["max_utilization"], 6), round(first["optimum"], 6)) == (0.056953, 0.041506)
    assert (round(entry["mean_ratio"], 5), round(entry["max_ratio"], 5)) == (1.48716, 1.80418)
    assert round(entry["max_utilization"], 6) == 0.222413
    assert result.columns()["max_utilization"].argmax() == 284


def test_ecmps_worst_link_failure_is_the_reference_figure(corpus):
    worst = {"AttMpls": 2.109119, "Geant2012": 2.603330, "Uninett2010": 2.129539}
    files = [corpus / "repetita" / f"{name}.graph" for name in worst]
    result = here(files, ["ecmp"], failures="links", optimum=False)
    assert {e["network"]: round(e["max_utilization"], 6) for e in result.by_network} == worst
