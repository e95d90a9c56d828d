"""Generated calls against their distributions, and traces as files."""

import numpy as np
import pytest
from scipy import stats

import routefw
from routefw import InputError
from routefw.simulation import generate_trace, read_trace, write_trace
from tests.simulation.cases import one_link, triangle


@pytest.mark.parametrize(
    ("law", "distribution"),
    [
        ("exponential", stats.expon(scale=60)),
        ("lognormal", stats.lognorm(np.sqrt(np.log(5)), scale=60 / np.sqrt(5))),
        ("pareto", stats.pareto(1 + np.sqrt(1.25), scale=60 / (1 + 1 / np.sqrt(1.25)))),
    ],
)
def test_holding_times_follow_their_law(law, distribution):
    trace = generate_trace(one_link(holding_law=law, holding_cv=2), requests=20_000)
    assert distribution.mean() == pytest.approx(60)
    assert distribution.std() == pytest.approx(60 if law == "exponential" else 120)
    assert stats.kstest(trace.holding_s, distribution.cdf).pvalue > 0.001


def test_each_demand_is_a_poisson_stream():
    trace = generate_trace(triangle(), requests=60_000)
    for demand in range(3):
        gaps_s = np.diff(trace.time_s[trace.demand == demand])
        assert stats.kstest(gaps_s, stats.expon(scale=60 / 8).cdf).pvalue > 0.001


def test_each_call_draws_its_burstiness():
    trace = generate_trace(one_link(burstiness=(1.5, 2.5)), requests=5000)
    ratios = trace.effective_mbps / trace.mean_mbps
    assert stats.kstest(ratios, stats.uniform(1.5, 1).cdf).pvalue > 0.001


def test_a_shorter_trace_is_the_start_of_a_longer_one():
    short, long = (generate_trace(triangle(), requests=n) for n in (100, 50_000))
    assert np.array_equal(short.columns, long[:100].columns)


def test_a_written_trace_reads_back_exactly_and_gives_the_same_run(tmp_path):
    length = {"duration_s": 1800, "warmup_s": 300}
    first = routefw.simulate(triangle(), "dar", **length)
    write_trace(first.trace(), tmp_path / "calls.csv")
    trace = read_trace(tmp_path / "calls.csv", triangle())
    assert np.array_equal(trace.columns, first.trace().columns)
    assert routefw.simulate(triangle(), "dar", trace=trace, **length).to_json() == first.to_json()


def read(tmp_path, text, scenario=None, encoding="utf-8"):
    (tmp_path / "calls.csv").write_text(text, encoding)
    return read_trace(tmp_path / "calls.csv", scenario or triangle())


def test_a_trace_as_a_spreadsheet_saves_it_is_read_and_sorted(tmp_path):
    text = "Calls\r\n\r\nStart (min);Duration;From;To\r\n1,5;2,5;b;a\r\n0,5;30;B;C\r\n"
    trace = read(tmp_path, text, encoding="utf-16")
    assert np.array(trace.columns).T.tolist() == [[30, 30, 1, 1, 1], [90, 2.5, 0, 1, 1]]


@pytest.mark.parametrize(
    "times", [("2025-03-01 23:59:30", "2025-03-02T01:00:15+01:00"), (1740873570, 1740873615)]
)
def test_dated_calls_are_timed_from_the_first(tmp_path, times):
    trace = read(tmp_path, "time,holding,source,target\n{},5,A,B\n{},5,A,B\n".format(*times))
    assert trace.time_s.tolist() == [0, 45]


def test_times_that_may_be_a_spreadsheets_dates_are_pointed_out(tmp_path, caplog):
    read(tmp_path, "time,holding,source,target\n45717.35,5,A,B\n45717.36,5,A,B\n")
    assert "time (d)" in caplog.text


def test_calls_between_other_nodes_get_a_demand_of_their_own(tmp_path):
    text = "time,holding,source,target,bandwidth\n0,150,B,A,6\n100,50,B,A,6\n"
    trace = read(tmp_path, text, one_link())
    assert trace.scenario.demands[1] == routefw.Demand("B", "A", 12.0, "voice")
    assert routefw.simulate(one_link(), trace=trace).refused == 1
    assert routefw.simulate(routefw.plan(one_link()), trace=trace).refused == 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,5,A,Z,,,", 'line 2: unknown node "Z"'),
        ("1,5,A,A,,,", "line 2: the call starts and ends"),
        ("1,-5,A,B,,,", "line 2.*negative"),
        ("soon,5,A,B,,,", "line 2.*not a duration"),
        ("2025-13-01,5,A,B,,,", "line 2.*not a time"),
        ("1,5,A,B,video,,", "line 2: unknown service"),
        ("1,5,A,B,,0,", "line 2: a call cannot have a bandwidth of 0"),
        ("1,5,A,B,,1,2", "line 2: the mean"),
        ("", "calls.csv"),
    ],
)
def test_a_bad_trace_is_refused_by_line(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"time,holding,source,target,service,bandwidth,mean\n{row}\n")
