"""The fixed point and the implied costs."""

from dataclasses import replace

import numpy as np
import pytest

import routefw
from routefw import Calls, Demand, Network, Scenario, Service
from routefw.teletraffic import (
    Candidates,
    Channels,
    ConvergenceError,
    LossModel,
    Routes,
    choose_by_regions,
    erlang_b,
    fixed_point,
    pad_paths,
)


def mesh(sizes, duplex, channels=60):
    """Four nodes, all joined, at about critical load."""
    pairs = [(a, b) for a in "ABCD" for b in "ABCD" if a < b]
    network = Network.duplex((a, b, channels + 7 * n) for n, (a, b) in enumerate(pairs))
    services = [Service(f"s{d}", calls=Calls(d), revenue_per_mbps=1 + d / 4) for d in sizes]
    rng = np.random.default_rng(0)
    demands = [
        Demand(a, b, rng.uniform(0.9, 1.3) * channels / len(sizes), s.name, None, duplex[n % 2])
        for n, (a, b) in enumerate(pairs)
        for s in services
    ]
    return Scenario(network, demands, services)


def all_alternates(scenario):
    candidates = Candidates(scenario, 2)
    return candidates.routes(candidates.available)


def plain_sticky_model(scenario, routes):
    """Damped substitution for one duplex service, written straight from the equations."""
    channels = [int(link.capacity_mbps) for link in scenario.network.links[::2]]
    cables = [[routes.paths[p][routes.paths[p] >= 0] // 2 for p in row] for row in routes.choices]
    blocking = np.full(len(channels), 0.01)
    for _ in range(300):
        offered, lost = np.zeros(len(channels)), []
        for demand, paths in zip(scenario.demands, cables, strict=True):
            first, *others = (1 - np.prod(1 - blocking[path]) for path in paths)
            shares = 1 / np.array(others) / sum(1 / np.array(others))
            for path, part in zip(paths, [1, *(first * shares)], strict=True):
                passing = 1 - blocking[path]
                offered[path] += demand.mbps * part * passing.prod() / passing
            lost.append(first * shares @ others)
        blocking += 0.15 * (np.array(list(map(erlang_b, offered, channels))) - blocking)
    return lost


def test_the_fixed_point_is_the_one_that_plain_iteration_finds():
    scenario = mesh([1], (True, True))
    routes = all_alternates(scenario)
    solution = LossModel(scenario).solve(routes)
    assert solution.blocking == pytest.approx(plain_sticky_model(scenario, routes), rel=1e-4)
    assert solution.carried.sum(axis=1) == pytest.approx(1 - solution.blocking)


def test_newton_alone_finds_the_same_fixed_point(monkeypatch):
    scenario = mesh([1, 3], (True, True))
    model, routes = LossModel(scenario), all_alternates(scenario)
    expected = model.solve(routes).blocking
    monkeypatch.setattr(fixed_point, "_by_substitution", lambda *_: False)
    assert model.solve(routes).blocking == pytest.approx(expected, rel=1e-4)


def test_a_warm_start_changes_neither_the_result_nor_the_earlier_one():
    scenario = mesh([1, 3], (False, False))
    model, routes = LossModel(scenario), all_alternates(scenario)
    before = model.solve(routes)
    kept = before.blocking.copy()
    routes.choices[:4, 1:] = -1
    warm = model.solve(routes, start=before)
    assert warm.blocking == pytest.approx(model.solve(routes).blocking, rel=1e-4)
    assert warm.blocking != pytest.approx(kept, rel=1e-2)
    assert (before.blocking == kept).all()


def test_a_fixed_point_that_is_not_reached_is_an_error(monkeypatch):
    monkeypatch.setattr(fixed_point, "_ANDERSON_STEPS", 1)
    monkeypatch.setattr(fixed_point, "_NEWTON_STEPS", 2)
    scenario = mesh([1], (True, True))
    with pytest.raises(ConvergenceError, match="no fixed point"):
        LossModel(scenario).solve(all_alternates(scenario))


@pytest.mark.parametrize("call_mbps", [250, 1, 0.004])
@pytest.mark.parametrize("load", [0.01, 0.95, 1, 20])
def test_sticky_alternates_converge_from_one_channel_to_a_million(load, call_mbps):
    scenario = routefw.load("example:ten-node-a", load=load)
    scenario = replace(scenario, services=(Service("voice", calls=Calls(call_mbps)),))
    model = LossModel(scenario, exact=True)
    routes = all_alternates(scenario)
    solution = model.solve(routes)
    hops = (routes.paths[routes.choices] >= 0).sum(axis=2)
    held = (model.erlangs[:, None] * solution.carried * hops).sum()
    loads = solution.link_erlangs[::2, 0]
    blocking = np.array(list(map(erlang_b, loads, model.channels.per_link[::2])))
    assert held == pytest.approx(loads @ (1 - blocking), rel=1e-6)
    assert held == pytest.approx(solution.busy_channels[::2].sum(), rel=1e-6)


@pytest.mark.parametrize("sticky", [False, True])
@pytest.mark.parametrize(
    ("sizes", "duplex", "channels", "reservation"),
    [
        ([1], (True, True), 60, 0),
        ([1], (True, True), 60, 3),
        ([1, 3], (False, False), 60, 0),
        ([1, 3], (False, False), 60, 3),
        ([1, 3], (True, False), 60, 0),
        ([1, 6, 10], (True, True), 2000, 0),
    ],
)
def test_implied_costs_match_finite_differences(sizes, duplex, channels, reservation, sticky):
    scenario = mesh(sizes, duplex, channels)
    model = LossModel(scenario, reservation_mbps=[reservation] * 12)
    routes = all_alternates(scenario)._replace(sticky=np.full(len(model.erlangs), sticky))
    if reservation:
        routes.choices[::2, 1:] = -1
    solution = model.solve(routes, tolerance=1e-9)
    costs = np.vstack([model.implied_costs(solution), np.zeros(model.columns.max() + 1)])

    def revenue(erlangs):
        blocking = model.solve(routes, erlangs, start=solution, tolerance=1e-10).blocking
        return model.revenue @ (erlangs * (1 - blocking))

    # The costs are those of first choices, so under reservation only such flows are probed.
    for flow in range(0, len(model.erlangs), 2 if reservation else 1):
        nudge = 1e-3 * np.eye(len(model.erlangs))[flow]
        slope = (revenue(model.erlangs + nudge) - revenue(model.erlangs - nudge)) / 2e-3
        route_costs = costs[routes.paths[routes.choices[flow]], model.columns[flow]].sum(axis=1)
        equation_3 = solution.carried[flow] @ (model.revenue[flow] - route_costs)
        assert equation_3 == pytest.approx(slope, abs=1e-4 * model.revenue[flow])


def test_the_cost_of_one_link_is_the_traffic_that_one_channel_carries():
    network = Network.duplex([("A", "B", 20)])
    scenario = Scenario(network, [Demand("A", "B", 18)], [Service("default", calls=Calls(1))])
    model = LossModel(scenario)
    costs = model.implied_costs(model.solve(all_alternates(scenario)))
    assert costs[0, 0] == pytest.approx(18 * (erlang_b(18.0, 19) - erlang_b(18.0, 20)), rel=1e-4)
    assert costs[1, 0] == 0


def test_the_costs_of_two_classes_add_up_to_the_whole():
    scenario = mesh([1, 3], (False, False))
    model = LossModel(scenario)
    solution = model.solve(all_alternates(scenario))
    parts = [model.implied_costs(solution, model.revenue * (model.columns == c)) for c in (0, 1)]
    assert sum(parts) == pytest.approx(model.implied_costs(solution), abs=1e-3)
    assert not model.implied_costs(solution, counted=np.array([False, False])).any()


def test_routes_that_do_not_fit_the_model_are_refused():
    scenario = mesh([1], (True, True))
    model, routes = LossModel(scenario), all_alternates(scenario)
    with pytest.raises(ValueError, match="6 flows"):
        model.solve(routes._replace(choices=routes.choices[:5]))
    with pytest.raises(IndexError):
        model.solve(Routes(pad_paths([(99,)]), np.zeros((6, 1), np.int32)))


def test_a_channel_divides_every_call_unless_that_is_too_fine():
    network = Network.duplex([("A", "B", 155)])
    services = [Service(str(mbps), calls=Calls(mbps)) for mbps in (0.64, 0.384, 0.016)]
    channels = Channels.of(Scenario(network, (), services))
    assert (channels.mbps, list(channels.per_call.values())) == (0.016, [40, 24, 1])
    assert channels.per_link.tolist() == [9687, 9687]
    services = [Service(str(mbps), calls=Calls(mbps)) for mbps in (1, 3.141593)]
    assert list(Channels.of(Scenario(network, (), services)).per_call.values()) == [100, 314]


@pytest.mark.parametrize(
    ("paths", "best"),
    [
        ([(0.1, 1.2), (1.0, 1.0)], 1),  # both requested, though the other has the lower sum
        ([(1.1, 1.1), (0.9, 2.9)], 1),  # one requested, before both acceptable
        ([(0.0, 3.1), (2.9, 2.9)], 1),  # both acceptable, before the rest
        ([(0.9, 0.9), (0.5, 0.9), (0.5, 0.9)], 1),  # not dominated, and first among equals
        ([(np.inf, 0.0), (9.0, 9.0)], 1),
        ([(np.inf, 0.0)], -1),
    ],
)
def test_a_path_is_chosen_from_the_best_region(paths, best):
    costs, losses = map(np.array, zip(*paths, strict=True))
    # Over two hops, a mean of 1 and a minimum of 0 request 1 and accept 3.
    assert choose_by_regions(costs, losses, 2, (1.0, 0.0), (1.0, 0.0)) == best


def test_a_link_with_too_many_channels_to_count_is_refused_by_name():
    services = [Service("sensor", calls=Calls(0.001)), Service("wave", calls=Calls(10_000))]
    with pytest.raises(routefw.InputError, match="link A→B has 400,000,000 channels"):
        LossModel(Scenario(Network.duplex([("A", "B", 400_000)]), (), services))


def test_newton_passes_the_load_at_which_the_quiet_state_vanishes(monkeypatch):
    network = Network.duplex((a, b, 1000) for a, b in ("AB", "AC", "BC"))
    demands = [Demand(a, b, 1, duplex=True) for a, b in ("AB", "AC", "BC")]
    scenario = Scenario(network, demands, [Service("default", calls=Calls(1))])
    model, routes = LossModel(scenario), all_alternates(scenario)
    monkeypatch.setattr(fixed_point, "_by_substitution", lambda *_: False)
    low, high, quiet = 900.0, 1000.0, None
    for _ in range(12):
        erlangs = (low + high) / 2
        solution = model.solve(routes, [erlangs] * 3, start=quiet)
        if solution.blocking[0] < 0.01:
            low, quiet = erlangs, solution
        else:
            high, congested = erlangs, solution
    assert congested.blocking[0] > 50 * quiet.blocking[0]
