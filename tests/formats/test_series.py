"""A series of matrices is the same series in whatever shape it comes."""

import io
import pickle
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import routefw
from routefw import MatrixSeries
from routefw.formats.text import document
from tests.formats.samples import CASES, loads, notes

NET = CASES / "net.csv"
EXPECTED = [[1.5, 2], [3, 0], [4.5, 10]]
"""A to B and B to C, at three times."""
LINES = "0 1.5 0 0 0 2 0 0 0\n0 3 0 0 0 0 0 0 0\n0 4.5 0 0 0 10 0 0 0\n"
SQUARES = np.loadtxt(io.StringIO(LINES)).reshape(3, 3, 3)


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def timed(*times):
    return "time,A_B,B_C\n" + "".join(
        f'"{time}",{a},{b}\n' for time, (a, b) in zip(times, EXPECTED, strict=True)
    )


SHAPES = {
    "lines": LINES,
    "commas": LINES.replace(" ", ","),
    "printed lists": "[]\n[" + LINES.strip().replace(" ", ", ").replace("\n", "]\n[") + "]",
    "decimal commas": LINES.replace(" ", ";").replace(".", ","),
    "title and blanks": "Traffic in Mbit/s, 3 May\n# made by hand\n\n"
    + LINES.replace("\n", " \n\n"),
    "pandas": ",0,1,2,3,4,5,6,7,8\n"
    + "".join(f"{n},{line.replace(' ', ',')}\n" for n, line in enumerate(LINES.splitlines())),
    "date first": "".join(
        f"2024-03-01 00:{5 * n:02} {x}\n" for n, x in enumerate(LINES.split("\n")[:3])
    ),
    "no diagonal": "1.5 0 0 2 0 0\n3 0 0 0 0 0\n4.5 0 0 10 0 0\n",
    "with estimates": LINES.replace(" ", " 9 9 9 9 ").replace("\n", " 9 9 9 9\n"),
    "stacked": "\n".join("\n".join(" ".join(map(str, row)) for row in m) for m in SQUARES),
    "pairs": timed("00:00", "00:05", "00:10"),
    "arrows and totals": "Time;a -> b;B→C;Total;Remarks\n0:00;1,5;2;3,5;\n0:05;3;n/a;3;late\n"
    "0:10;4,5;10;14,5;\nTotal;9;12;21;\n",
    "numbered pairs": "time,OD_1-2,OD_2-3,OD_3-1\n0,1.5,2,0\n1,3,0,0\n2,4.5,10,0\n",
    "units": "t (min)\tA-B\tB-C\n\t[kbit/s]\t[Mbit/s]\n0\t1500\t2\n5\t3000\t0\n10\t4500\t10\n",
    "no times": "A_B B_C\n1.5 2\n3 0\n4.5 10\n",
    "list": "time,from,to,mbps\n00:00,A,B,1.5\n00:00,B,C,2\n00:05,A,B,3\n00:10,A,B,4.5\n,B,C,10\n",
    "list in German": "Zeit;from;to;mbps\n0:00;A;B;1,5\n0:00;B;C;2\n0:05;A;B;3\n"
    "0:10;A;B;4,5\n0:10;B;C;10\n",
    "bare list": "0,A,B,1.5\n0,B,C,2\n300,A,B,3\n600,A,B,4.5\n600,B,C,10\n",
    "list by pair": "from,to,date,time,mbps\nA,B,13/3/24,0:10,4.5\nA,B,13/3/24,0:05,3\n"
    "A,B,13/3/24,0:00,1.5\nB,C,13/3/24,0:10,10\nB,C,13/3/24,0:00,2\n",
    "column per time": "from,to,00:00,00:05,00:10\nA,B,1.5,3,4.5\nB,C,2,0,10\n",
    "npy": npy(SQUARES),
    "flat npy": npy(SQUARES.reshape(3, 9).astype(">f4")),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_series(save, monkeypatch, shape):
    path = save("traffic", SHAPES[shape])
    scenario = routefw.load(NET, demands=path)
    assert loads(scenario) == {("A", "B"): 3, ("B", "C"): 4}
    assert scenario.matrices() == pytest.approx(np.array(EXPECTED))
    assert list(np.diff(scenario.series.times_s)) == [300, 300]
    assert "its mean over the 3 matrices" in notes(scenario)
    monkeypatch.setattr(document, "LARGE_BYTES", 0)
    if isinstance(SHAPES[shape], str):
        path.write_text(SHAPES[shape], "utf-16", newline="\r\n")
    assert routefw.load(NET, demands=path) == scenario


@pytest.mark.parametrize(
    ("name", "count", "total_mbps"),
    [
        ("timed_list.csv", 3, 20),
        ("line_per_matrix.txt", 2, 31.5),
        ("wide_series.csv", 2, 9),
        ("series_gap", 3, 40),
        ("totem_tm.xml", 1, 2),
        ("matrix_na.csv", 1, 15),
    ],
)
def test_inspect_counts_the_matrices(name, count, total_mbps):
    facts = routefw.inspect(NET, demands=CASES / name).to_json()
    assert (facts["matrices"], facts["total_demand_mbps"]) == (count, total_mbps)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d-%H%M",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d %b %Y %H:%M",
        "%B %d, %Y %H:%M",
        "{s}",
        "{s}000",
        "{excel}",
    ],
)
def test_dates_in_any_spelling(save, spelling):
    times_s = [1710373800, 1710374100, 1710374400]  # Over midnight, on 13 March 2024.
    texts = (
        datetime.fromtimestamp(s, UTC).strftime(spelling).format(s=s, excel=s / 86400 + 25569)
        for s in times_s
    )
    series = routefw.load(NET, demands=save("d.csv", timed(*texts))).series
    assert (list(series.times_s), series.label(2)) == (times_s, "2024-03-14 00:00")


def test_a_date_that_may_be_either_way_names_the_flag(save, refusal):
    path = save("d.csv", timed("01/02/2024", "02/02/2024", "03/02/2024"))
    assert 'line 2: "01/02/2024" is ambiguous' in refusal(NET, demands=path)
    assert (
        routefw.load(NET, demands=path, dates="day-first").series.label(2).startswith("2024-02-03")
    )
    assert routefw.load(NET, demands=path, dates="month-first").series.label(2)[:7] == "2024-03"


def test_a_clock_passes_midnight(save):
    series = routefw.load(NET, demands=save("d.csv", timed("23:50", "23:55", "0:00"))).series
    assert list(np.diff(series.times_s)) == [300, 300]


def test_a_date_of_entry_makes_no_series(save):
    path = save("d.csv", "from,to,mbps,date\nA,B,1,2024-01-05\nB,C,2,2023-11-20\n")
    scenario = routefw.load(NET, demands=path)
    assert (scenario.series, scenario.total_demand_mbps) == (None, 3)


def test_repeats_beside_an_unknown_column_are_said_to_be_added_up(save):
    scenario = routefw.load(NET, demands=save("d.csv", "run,from,to,mbps\n1,A,B,1\n2,A,B,2\n"))
    assert loads(scenario) == {("A", "B"): 3}
    assert "added up 1 repeated demand; if they are measurements" in notes(scenario)


def test_a_gap_is_kept_and_named():
    scenario = routefw.load(NET, demands=CASES / "series_gap")
    assert scenario.series.label(2) == "2020-01-01 12:00"
    assert "1 gap (11.9 h from 2020-01-01 00:05 to 2020-01-01 12:00)" in notes(scenario)
    times_s = 0, 300, 600, 43_199, 43_200, 43_500
    assert [scenario.demands[0].mbps_at(s) for s in times_s] == [10, 20, 20, 20, 90, 10]


def test_an_empty_matrix_is_named_and_is_not_zero_traffic(save):
    scenario = routefw.load(NET, demands=save("d", "0 " * 9 + "\n" + LINES), step="1h")
    assert loads(scenario) == {("A", "B"): 3, ("B", "C"): 4}
    assert list(scenario.series.times_s) == [3600, 7200, 10_800]
    assert "left out 1 empty matrix as not measured (line 1)" in notes(scenario)


def test_a_folder_goes_by_the_times_in_names_and_a_list_by_its_order(save, tmp_path):
    totem = (CASES / "totem_tm.xml").read_text()
    files = [
        save(f"tm/{name}.xml", totem.replace("2000", kbps))
        for name, kbps in (("b-2005-01-01-00-15", "1000"), ("a-2005-01-01-00-30", "3000"))
    ]
    scenario = routefw.load(NET, demands=tmp_path / "tm")
    assert (scenario.matrices().tolist(), scenario.series.step_s) == ([[1], [3]], 900)
    assert routefw.load(NET, demands=files[::-1]).matrices().tolist() == [[3], [1]]


def test_a_folder_of_series_is_one_series(save, tmp_path):
    save("weeks/X2", LINES)
    save("weeks/X10", "0 0 7 0 0 0 0 0 0\n")
    matrices = routefw.load(NET, demands=tmp_path / "weeks").matrices()
    assert matrices == pytest.approx(np.array([[1.5, 0, 2], [3, 0, 0], [4.5, 0, 10], [0, 7, 0]]))


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        (0, [[1.5, 2]]),
        ("1", [[3]]),
        ("1-2", [[3, 0], [4.5, 10]]),
        (":2", [[1.5, 2], [3, 0]]),
        ("mean", [[3, 4]]),
        ("peak", [[4.5, 10]]),
        ("all", EXPECTED),
    ],
)
def test_picking_matrices(save, choice, expected):
    scenario = routefw.load(NET, demands=save("d", LINES), matrix=choice, load=2)
    assert scenario.matrices() == pytest.approx(2 * np.array(expected))
    assert scenario.demand_arrays.mbps == pytest.approx(2 * np.mean(expected, axis=0))
    assert ("its mean over" in notes(scenario)) == (choice in ("1-2", ":2", "mean"))


def test_the_peak_is_a_matrix_and_the_max_is_each_demands_own(save):
    path = save("d.csv", "A_B,B_C\n9,1\n2,6\n")
    assert routefw.load(NET, demands=path, matrix="peak").total_demand_mbps == pytest.approx(10)
    assert routefw.load(NET, demands=path, matrix="max").total_demand_mbps == pytest.approx(15)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LINES + "0 1 2\n", {}, "line 4: this line has 3 cells, and the others 9"),
        (LINES.replace("10", "-10"), {}, 'line 3: "-10" is negative'),
        ("1 " * 16, {}, "16 cells, which fits 4 nodes; but the network has 3"),
        ("time,A_B,A_X\n0,1,2\n1,2,3\n", {}, 'line 1: unknown node "X"'),
        (timed("0:00", "0:05", "0:05"), {}, "line 3 and line 4 have the same time"),
        (timed("2024-03-01", "soon", "2024-03-03"), {}, 'line 3: "soon" is not a date'),
        (LINES, {"matrix": 3}, "--matrix 3: the matrices are 0 to 2"),
        (LINES, {"matrix": "busy"}, "or mean, peak"),
        (npy(np.array([Trap()]), allow_pickle=True), {}, "a pickle is never opened"),
        (pickle.dumps(Trap()), {}, "a Python pickle, which is never opened"),
        (npy(SQUARES)[:-1], {}, "cut short"),
        (npy(np.ones((5, 4, 4))), {}, "(5, 4, 4), which fits 4 nodes"),
    ],
    ids=range(12),
)
def test_bad_series(save, refusal, content, options, message):
    assert message in refusal(NET, demands=save("d", content), **options)


def test_a_series_is_one_array_through_scaling_pickling_and_objects():
    scenario = routefw.load(NET, demands=CASES / "line_per_matrix.txt")
    assert scenario.scaled(2).series.factors is scenario.series.factors
    assert replace(scenario).series.factors is scenario.series.factors
    copy = pickle.loads(pickle.dumps(scenario))
    assert copy == scenario
    assert not copy.series.factors.flags.writeable
    assert replace(scenario, demands=scenario.demands[1:3]).matrices().tolist() == [[2, 3], [4, 6]]
    assert (scenario.at_matrix(1).series, scenario.at_matrix(1).total_demand_mbps) == (None, 42)
    with pytest.raises(routefw.InputError, match="later than the last"):
        MatrixSeries([[1], [2]], 60, [5, 5])


@pytest.mark.parametrize("name", ["plan.json", "plan.npz"])
def test_a_series_and_its_times_survive_a_plan_file(tmp_path, name):
    scenario = routefw.load(NET, demands=CASES / "series_gap")
    routefw.save_plan(routefw.plan(scenario, "shortest-path"), tmp_path / name)
    back = routefw.load_plan(tmp_path / name).scenario
    assert (back, back.series.label(2)) == (scenario, "2020-01-01 12:00")


def test_calls_arrive_at_each_matrixs_rate_for_as_long_as_it_lasts(save):
    from routefw.simulation.traces.arrivals import Profiles

    scenario = routefw.load(NET, demands=CASES / "series_gap")
    times_s = np.array([0, 299, 300, 40_000, 43_200, 43_600.0])
    profiles = Profiles(scenario.demand_arrays)
    assert list(40 * profiles.factors(np.zeros(6, int), times_s)) == [10, 10, 20, 20, 90, 10]
    assert 40 * profiles.mean[0] == pytest.approx((10 * 300 + 20 * 42_900 + 90 * 300) / 43_500)


def test_abilenes_day_has_the_published_figures(corpus, cli):
    network, traffic = corpus / "series/Abilene", corpus / "series/AbileneTM"
    scenario = routefw.load(network, demands=traffic, unit="bit/s", load=2.6666667)
    assert (len(scenario.series), round(scenario.total_demand_mbps, 1)) == (288, 3027.0)
    first = routefw.evaluate(routefw.plan(scenario.at_matrix(0), "ecmp"))
    assert (first.max_utilization, first.peak) == (pytest.approx(0.056953, abs=1e-6), None)
    flags = "--unit", "bit/s", "--load", "2.6666667", "--matrix", "mean", "--method", "ecmp"
    run = cli("plan", network, "--demands", traffic, *flags, "--json")
    assert run.json["max_utilization"] == pytest.approx(0.073050, abs=1e-6)
    assert run.json["peak_utilization"] == pytest.approx(0.222413, abs=1e-6)
    assert run.json["peak_matrix"] == 284
    assert "mean of 288 matrices" in run.stderr
