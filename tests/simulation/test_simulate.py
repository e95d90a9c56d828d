"""The simulator against closed forms."""

import json
import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import routefw
from routefw import (
    Calls,
    Decision,
    Demand,
    Fault,
    InputError,
    Network,
    Plan,
    Route,
    Scenario,
    Series,
    Service,
    Sinusoid,
    simulate,
)
from tests.simulation.cases import agrees, erlang_b, method, multirate_blocking, one_link, triangle


@pytest.mark.parametrize("law", ["exponential", "deterministic", "lognormal", "pareto"])
def test_one_link_blocks_as_erlang_b_whatever_the_holding_law(law):
    result = simulate(one_link(holding_law=law, holding_cv=1.5), requests=400_000)
    blocking = erlang_b(10, 8)
    assert result.calls == 400_000
    assert agrees(result.blocking, blocking)
    assert agrees(result.services["voice"].carried_mbps, 8 * (1 - blocking))
    assert result.link_utilization == pytest.approx([0.8 * (1 - blocking), 0], abs=0.05)


def test_services_block_as_kaufman_roberts():
    sizes, erlangs, minutes = (1, 3, 7), (9.0, 3.0, 1.0), (1, 2, 5)
    services = [
        Service(f"s{size}", calls=Calls(size, 60 * held), revenue_per_mbps=2)
        for size, held in zip(sizes, minutes, strict=True)
    ]
    demands = [Demand("A", "B", a * d, f"s{d}") for a, d in zip(erlangs, sizes, strict=True)]
    scenario = Scenario(Network.duplex([("A", "B", 30)]), demands, services)
    result = simulate(scenario, requests=300_000, replications=6, workers=1)
    exact, offered = np.array(multirate_blocking(30, sizes, erlangs)), np.multiply(sizes, erlangs)
    for service, blocking, mbps in zip(result.services.values(), exact, offered, strict=True):
        assert agrees(service.blocking, blocking)
        assert agrees(service.revenue, 2 * mbps * (1 - blocking))
    assert agrees(result.bandwidth_denial, np.average(exact, weights=offered))
    assert agrees(result.blocking, np.average(exact, weights=np.divide(erlangs, minutes)))


def test_the_hook_loop_blocks_as_erlang_b():
    def admit_request(request, state):
        return Decision.accept((0,)) if state.room_for(request)[0] else Decision.refuse("full")

    result = simulate(one_link(), method(admit_request=admit_request), requests=60_000)
    assert result.to_json()["loop"] == "hook"
    assert agrees(result.blocking, erlang_b(10, 8), precision=0.2)


def test_each_pair_has_its_own_blocking_and_the_worst_is_named():
    scenario = triangle()
    loads = zip(scenario.demands, (6.0, 12.0, 8.0), strict=True)
    scenario = replace(scenario, demands=[replace(demand, mbps=mbps) for demand, mbps in loads])
    result = simulate(scenario, requests=1_000_000)
    assert [pair[:2] for pair in result.pairs] == [("B", "C"), ("A", "C"), ("A", "B")]
    for pair, erlangs in zip(result.pairs, (12, 8, 6), strict=True):
        assert agrees(pair.blocking, erlang_b(10, erlangs), precision=0.2)
    assert result.max_pair_blocking == pytest.approx(result.pairs[0].blocking)


@pytest.mark.parametrize(("channels", "worst"), [(10, "B"), (100, "C")])
def test_a_pair_with_few_calls_is_the_worst_only_if_no_other_is_above_the_mean(channels, worst):
    network = Network.duplex([("A", "B", channels)], nodes="ABC")
    loads = {"AB": 8.0, "BA": 4.0, "AC": 0.01}
    demands = [Demand(*ends, erlangs, "voice") for ends, erlangs in loads.items()]
    result = simulate(replace(one_link(), network=network, demands=demands), requests=8000)
    assert result.pairs[0].target == worst
    assert result.max_pair_blocking == pytest.approx(result.pairs[0].blocking)
    assert result.max_pair_blocking.mean > result.blocking.mean


def test_a_few_requests_are_found_after_a_long_pause():
    scenario = one_link(10, 6000.0, Series(1000, (0.0, 1.0)))
    assert simulate(scenario, requests=3, warmup_s=0).calls == 3


def test_opposite_duplex_calls_share_one_cable():
    demands = [Demand(a, b, 4.0, "voice", duplex=True) for a, b in ("AB", "BA")]
    result = simulate(replace(one_link(), demands=demands), requests=300_000)
    assert agrees(result.blocking, erlang_b(10, 8))


@pytest.mark.parametrize(("replications", "minutes"), [(1, 1000), (4, 250)])
def test_about_95_in_100_intervals_hold_the_true_blocking(replications, minutes):
    plan, length = routefw.plan(one_link()), {"duration_s": 60 * minutes, "interval_s": 1e6}
    estimates = [
        simulate(plan, seed=seed, replications=replications, workers=1, **length).blocking
        for seed in range(60)
    ]
    errors = np.array([abs(mean - erlang_b(10, 8)) / ci95 for mean, ci95 in estimates])
    assert np.mean(errors <= 1) >= 0.85
    assert np.mean(errors <= 0.25) <= 0.65  # Or the intervals are too wide.


def test_one_seed_gives_one_result_whatever_the_number_of_workers():
    def run(seed, workers):
        arguments = {"duration_s": 1800, "replications": 3, "seed": seed, "workers": workers}
        return simulate(triangle(), "dar", **arguments).to_json()

    assert run(1, workers=1) == run(1, workers=2)
    assert run(1, workers=1)["refused"] != run(2, workers=1)["refused"]


def test_every_method_gets_the_same_arrivals():
    runs = [
        simulate(triangle(), name, duration_s=3600) for name in ("shortest-path", "dar", "cspf")
    ]
    assert len({frozenset(pair[:3] for pair in run.pairs) for run in runs}) == 1
    assert len({run.refused for run in runs}) == 3


def test_the_warm_up_fills_the_link_and_is_not_counted():
    scenario = one_link(100, 200.0, holding_s=600.0)
    cold, warm = (simulate(scenario, duration_s=240, warmup_s=s) for s in (0, 6000))
    assert cold.refused == 0 < warm.refused
    assert warm.calls == pytest.approx(80, abs=30)


def test_intervals_follow_a_series_of_loads():
    scenario = one_link(1000, 1000.0, Series(900, (0.5, 0.0, 2.0)), holding_s=6.0)
    intervals = simulate(scenario, duration_s=3000, warmup_s=0).intervals
    assert [(each.start_s, each.end_s) for each in intervals][-2:] == [(1800, 2700), (2700, 3000)]
    assert [each.calls for each in intervals] == pytest.approx([75e3, 0, 300e3, 25e3], rel=0.02)
    assert [each.blocking.mean for each in intervals] == pytest.approx([0, 0, 0.5, 0], abs=0.01)


def test_arrivals_follow_a_sinusoid():
    profile = Sinusoid(0.8, 7200, 30)
    result = simulate(one_link(10, 5000.0, profile), duration_s=7200, warmup_s=0)
    for each in result.intervals:
        factors = [profile.factor(time_s) for time_s in np.arange(each.start_s, each.end_s)]
        assert each.calls == pytest.approx(sum(factors) * 5000 / 60, rel=0.03)


def test_a_failure_drops_calls_and_blocks_until_the_repair():
    fault = Fault("link", "A,B", at_s=900, duration_s=900)
    result = simulate(one_link(1000, 400.0), duration_s=2700, warmup_s=0, faults=[fault])
    assert [each.blocking.mean for each in result.intervals] == [0, 1, 0]
    assert result.dropped == pytest.approx(400, abs=70)


def test_a_planner_routes_round_a_failure():
    fault = Fault("link", "A,B", at_s=900)
    result = simulate(triangle(100), duration_s=3600, faults=[fault])
    assert (result.refused, result.plan_changes) == (0, 1)
    assert result.link_utilization[2] > 1.5 * 0.08


def test_update_paths_sees_measured_traffic_and_never_the_true_load():
    seen = []

    def update_paths(scenario, measurements):
        seen.append((measurements, scenario.demands[0]))

    scenario = one_link(10, 30.0, Sinusoid(0.1, 600))
    result = simulate(scenario, method(update_paths=update_paths), duration_s=630, warmup_s=0)
    counts = np.histogram(result.trace().time_s, np.arange(0, 601, 60))[0]
    assert [m.time_s for m, _ in seen] == list(range(60, 601, 60))
    assert [m.arrivals[0] for m, _ in seen] == list(counts)
    assert [demand.mbps for _, demand in seen] == pytest.approx(counts)
    assert all(demand.profile is None for _, demand in seen)
    assert 0 < sum(m.refusals[0] for m, _ in seen) <= result.refused


def with_best_effort(scenario, mbps):
    return replace(
        scenario,
        services=(*scenario.services, Service("data", best_effort=True)),
        demands=(*scenario.demands, Demand("A", "B", mbps, "data")),
    )


@pytest.mark.parametrize("name", ["shortest-path", "cspf"])
def test_best_effort_delay_is_that_of_an_mm1_queue_in_what_calls_leave(name):
    scenario = with_best_effort(one_link(10, 8.0, burstiness=(2, 2)), 2.0)
    result = simulate(scenario, name, requests=1000, replications=12, workers=1)
    weights = np.cumprod([1, *(8 / np.arange(1, 11))])
    delays_s = 3200 / ((10 - np.arange(11) / 2 - 2) * 1e6)
    assert list(result.services) == ["voice"]
    assert agrees(result.best_effort.delay_s, np.average(delays_s, weights=weights), 0.2)
    assert result.best_effort.overloaded.mean == 0
    assert result.best_effort.least_available_mbps == 5


def test_starved_best_effort_has_a_full_queue_and_a_finite_delay():
    best_effort = simulate(with_best_effort(one_link(10, 500.0), 4.0), requests=5000).best_effort
    assert (best_effort.delay_s.mean, best_effort.overloaded.mean) == (0.5, 1)


def test_best_effort_that_a_plan_leaves_out_is_pointed_out(caplog):
    assert simulate(with_best_effort(one_link(), 4.0), "cspf", requests=10).best_effort is None
    assert "leaves 4 Mbit/s of best effort unrouted" in caplog.text


def test_best_effort_delay_adds_up_along_the_path():
    network, data = Network.duplex([("A", "B", 10), ("B", "C", 4)]), Service("data", True)
    result = simulate(Scenario(network, [Demand("A", "C", 2.0, "data", duplex=True)], [data]))
    assert result.calls == 0
    assert result.best_effort.delay_s.mean == pytest.approx(3200 / 8e6 + 3200 / 2e6)


def test_a_given_plan_is_simulated_as_it_is():
    scenario = replace(triangle(), demands=triangle().demands[:1])
    result = simulate(Plan.from_routes(scenario, lambda _: [Route((4, 3))]), requests=1000)
    assert np.flatnonzero(result.link_utilization).tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("length", [{}, {"requests": 5}, {"duration_s": 1e-3, "replications": 2}])
@pytest.mark.parametrize("demands", [[], [Demand("A", "B", 0.0)], [Demand("A", "C", 1.0)]])
def test_scenarios_with_little_to_simulate_give_plain_results(demands, length):
    scenario = Scenario(Network.duplex([("A", "B", 10)], nodes="ABC"), demands)
    result = simulate(scenario, workers=1, **length)
    assert result.refused == result.calls
    assert json.loads(json.dumps(result.to_json(), allow_nan=False))["calls"] == result.calls
    assert result.tables()


def test_a_chosen_length_is_announced(caplog):
    with caplog.at_level(logging.INFO, "routefw"):
        result = simulate(one_link(), workers=1)
    assert "simulating 5 replications of 24 h after a warm-up of 5 min" in caplog.text
    assert agrees(result.blocking, erlang_b(10, 8), precision=0.3)


def test_a_fault_outside_the_run_is_pointed_out(caplog):
    simulate(one_link(), duration_s=60, faults=[Fault("link", "A,B", at_s=3600)])
    assert 'fault "link:A,B" at 1 h comes after the end' in caplog.text


def test_ten_times_the_duration_takes_no_more_memory():
    def peak_bytes(hours):
        # The long warm-up lets the queue of calls reach its full size in both runs.
        tracemalloc.start()
        simulate(one_link(1000, 1000.0), duration_s=3600 * hours, warmup_s=30_000)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    peak_bytes(0.1)
    assert peak_bytes(20) < 1.1 * peak_bytes(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration_s": 60, "requests": 5}, "not both"),
        ({"duration_s": 0}, "the duration must be"),
        ({"duration_s": float("nan")}, "the duration must be"),
        ({"warmup_s": -1}, "the warm-up must be"),
        ({"replications": 0}, "replications must be"),
        ({"workers": 0}, "workers must be"),
        ({"faults": [Fault("link", "A,Z")]}, 'unknown link "A,Z"'),
        ({"faults": [Fault("replan", "nonesuch")]}, 'unknown method "nonesuch"'),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(one_link(), **arguments)
