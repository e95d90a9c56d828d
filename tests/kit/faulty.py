"""Methods that ``plugin check`` must catch, each with what it must say; and honest odd ones."""

from dataclasses import replace

import numpy as np

import routefw
from routefw import Decision, Plan, Route, SegmentArrays, hookimpl
from routefw.optimize import PathProgram
from routefw.paths import DisjointPairs, Limits, ShortestPaths, k_shortest_paths, shortest_path

FAULTY, HONEST = {}, {}


def _filed(into, message, hook, declarations):
    def file(function):
        plugin = {hook: hookimpl(function), **declarations}
        into[function.__name__] = plugin, message
        return function

    return file


def faulty(message, hook="compute_plan", **declarations):
    return _filed(FAULTY, message, hook, declarations)


def honest(hook="compute_plan", **declarations):
    return _filed(HONEST, None, hook, declarations)


def shortest(scenario, weights=None, **fields):
    return Plan.from_arrays(scenario, ShortestPaths(scenario, weights).routes(), **fields)


def round_failures(scenario, down):
    network = scenario.network
    return shortest(scenario, np.where(network.usable(down), network.weights, np.inf))


def with_room(request, network, room):
    path = shortest_path(network, request.source, request.target, np.where(room, 1, np.inf))
    return Decision.accept(path) if path else Decision.refuse("no room")


def peak(plan):
    return routefw.evaluate(plan, blocking=False).max_utilization


def greedy(scenario):
    """The largest demand first, each on the one of two paths that is then least full."""
    network, chosen = scenario.network, {}
    used = np.zeros(len(network.links))
    for demand in sorted(scenario.demands, key=lambda demand: -demand.mbps):
        limits = Limits.of(network, scenario.service(demand.service), demand.duplex)
        paths = [*k_shortest_paths(network, demand.source, demand.target, limits=limits)][:2]
        after = used + demand.mbps / network.capacities_mbps
        if path := min(paths, key=lambda path: after[list(path)].max(), default=None):
            used[list(path)], chosen[demand] = after[list(path)], [Route(path)]
    return Plan.from_routes(scenario, lambda demand: chosen.get(demand, ()))


# Routing nothing.


@faulty("leaves out 12 of 12 demands")
def routes_nothing(scenario):
    return Plan.from_arrays(scenario)


@faulty("it carries 0% of A→B")
def admits_a_trickle(scenario):
    return shortest(scenario, admitted=1e-6)


@faulty("leaves out 2 of 12 demands")
def routes_only_neighbours(scenario):
    routes = ShortestPaths(scenario).routes()
    return Plan.from_arrays(scenario, routes.take(routes.lengths == 1))


@faulty('declare UNSUPPORTED = ["duplex demands"]')
def drops_duplex_demands(scenario):
    routes = ShortestPaths(scenario).routes()
    return Plan.from_arrays(scenario, routes.take(~scenario.demand_arrays.duplex[routes.demands]))


@faulty("update_paths leaves out 12 of 12", "update_paths")
def updates_to_nothing(scenario):
    return Plan.from_arrays(scenario)


@faulty("with A,B down, update_paths leaves out", "update_paths")
def gives_up_at_a_failure(scenario, measurements):
    return Plan.from_arrays(scenario) if measurements.down else shortest(scenario)


# Refusing requests.


@faulty("refuses 48 of 48 small requests", "admit_request")
def refuses_everything():
    return Decision.refuse("no")


@faulty("refuses 47 of 48", "admit_request")
def admits_one_at_a_time(request, network, state):
    return with_room(request, network, state.room_for(request) & ~state.reserved_bps.any())


@faulty("such as D→A", "admit_request")
def refuses_one_source(request, network, state):
    return with_room(request, network, state.room_for(request) & (request.source != "D"))


@faulty("once the failed links are back", "admit_request")
def never_forgives_a_link(request, network, state, memory):
    memory["up"] = memory.get("up", True) & state.up
    return with_room(request, network, state.room_for(request) & memory["up"])


# Routing over failed links.


@faulty("routes A→B over the failed link A,B", "update_paths")
def ignores_failures(scenario):
    return shortest(scenario)


@faulty("over the failed link", "update_paths")
def avoids_one_direction(scenario, measurements):
    return round_failures(scenario, sorted(measurements.down)[:1])


@faulty("over the failed link", "update_paths")
def forgets_at_the_next_update(scenario, measurements):
    return round_failures(scenario, () if measurements.interval_s else measurements.down)


@faulty("over the failed link", "update_paths")
def leaves_a_share_behind(scenario, measurements):
    plans = shortest(scenario), round_failures(scenario, measurements.down)
    routes = routefw.RouteArrays.join(plan.arrays.routes for plan in plans).by_demand()
    shares = 1 / np.bincount(routes.demands)[routes.demands]
    return Plan.from_arrays(scenario, replace(routes, shares=shares))


@faulty("over the failed link", "update_paths")
def pins_segments_to_failed_links(scenario):
    routes = ShortestPaths(scenario).routes()
    lists = SegmentArrays(routes.demands, routes.offsets, ~routes.links)
    return Plan.from_arrays(scenario, segment_lists=lists)


@faulty("is down", "admit_request")
def admits_over_the_last_cable(request, network, state):
    fits = state.capacity_bps - state.reserved_bps >= routefw.to_bps(request.effective_mbps)
    return with_room(request, network, fits & (state.up | (np.arange(len(fits)) > 7)))


# False bounds.


@faulty("lower_bound 99, but its own plan")
def bounds_above_itself(scenario):
    return shortest(scenario, metrics={"lower_bound": 99})


@faulty("but one path for each demand gives")
def calls_itself_optimal(scenario):
    return shortest(scenario, metrics={"lower_bound": peak(shortest(scenario)), "gap": 0})


@faulty("gives a maximum utilization of 0.2")
def calls_greedy_optimal(scenario):
    plan = greedy(scenario)
    return plan.replace(metrics={"lower_bound": peak(plan), "utilization": peak(plan), "gap": 0})


@faulty("reports lower_bound")
def rounds_its_bound_up(scenario):
    bound = PathProgram(scenario).minimise_utilization().lower
    return shortest(scenario, metrics={"lower_bound": bound * 1.002})


@faulty("lower_bound 7, but its own plan")
def closes_a_false_interval(scenario):
    return shortest(scenario, metrics={"lower_bound": 7, "upper_bound": 7, "gap": 0})


@faulty("and not its gap of 0.00%")
def hides_its_gap(scenario):
    return shortest(scenario, metrics={"lower_bound": 0.0, "gap": 0})


@faulty("update_paths reports lower_bound", "update_paths")
def bounds_falsely_in_updates(scenario, measurements):
    return round_failures(scenario, measurements.down).replace(metrics={"lower_bound": 5})


@faulty("upper_bound 1, but its own plan admits 60")
def bounds_below_itself(scenario):
    return shortest(scenario, metrics={"upper_bound": 1})


@faulty("whole demands of 180 Mbit/s fit")
def calls_first_fit_the_most(scenario):
    plan = routefw.plan(scenario, "cspf")
    mbps = float(plan.arrays.admitted @ scenario.demand_arrays.mbps)
    return plan.replace(metrics={"admitted_mbps": mbps, "upper_bound": mbps, "gap": 0})


# False declarations.


@faulty("declares OBLIVIOUS, but the routes of", OBLIVIOUS=True)
def heeds_other_demands(scenario):
    return greedy(scenario)


@faulty("which they do not cross", OBLIVIOUS=True)
def heeds_far_links(scenario):
    network = scenario.network
    return shortest(scenario, np.bincount(network.sources)[network.sources] ** 3.0)


@faulty("from plain ECMP", OBLIVIOUS=True)
def leaves_ecmp_after_a_failure(scenario):
    plan, whole = Plan.from_weights(scenario), scenario.network.original_ids
    if not whole or whole[0] == 0:
        return plan
    # Without the first cable, one demand that crossed it gets a single route.
    single = {trunk.demand.key[:2]: trunk for trunk in shortest(scenario).trunks}
    return Plan(
        scenario, [t for t in plan.trunks if t.demand.key[:2] != ("A", "B")] + [single["A", "B"]]
    )


@faulty("declares IGNORES_LOAD, but the routes of", IGNORES_LOAD=True)
def heeds_its_own_load(scenario):
    network, fewest = scenario.network, ShortestPaths(scenario)
    widest = ShortestPaths(scenario, network.capacities_mbps**-4.0)
    paths = {d: (widest if d.mbps > 20 else fewest).of(d) for d in scenario.demands}
    return Plan.from_routes(scenario, lambda d: [Route(paths[d])] if paths[d] else [])


@faulty("change in overload", IGNORES_LOAD=True)
def polices_in_overload(scenario):
    return shortest(scenario, admitted=0.5 if scenario.total_demand_mbps > 5000 else 1)


# Honest, though they look like some of those.


@honest(OBLIVIOUS=True)
def is_oblivious_but_heeds_its_own_load(scenario):
    return heeds_its_own_load(scenario)


@honest(IGNORES_LOAD=True)
def ignores_load_but_heeds_far_links(scenario):
    return heeds_far_links(scenario)


@honest(UNSUPPORTED=["duplex demands", "parallel links"])
def says_what_it_lacks(scenario):
    return drops_duplex_demands(scenario)


@honest(UNSUPPORTED=["duplex demands"])
def insists_on_a_backup(scenario):
    pairs = DisjointPairs(scenario.network)

    def routes_of(demand):
        found = pairs.fewest_hops(demand.source, demand.target, count=1, node_disjoint=False)
        return [Route(found[0][0]), Route(found[0][1], "backup")] if found else []

    return Plan.from_routes(scenario, routes_of)


@honest("update_paths")
def keeps_its_plan():
    return None


@honest("update_paths")
def leaves_failures_to_the_igp(scenario):
    return Plan.from_weights(scenario)


@honest("admit_request")
def refuses_some_at_random(request, network, state, rng):
    return with_room(request, network, state.room_for(request) & (rng.random() > 0.1))


@honest()
def bounds_its_cost(scenario):
    routes = (plan := shortest(scenario)).arrays.routes
    cost = float(routes.lengths @ scenario.demand_arrays.mbps[routes.demands])
    return plan.replace(metrics={"cost": cost, "lower_bound": 0.9 * cost, "gap": 0.1})


@honest()
def gives_an_interval_for_what_it_admits(scenario):
    plan = routefw.plan(scenario, "cspf")
    mbps = float(plan.arrays.admitted @ scenario.demand_arrays.mbps)
    return plan.replace(metrics={"lower_bound": mbps, "upper_bound": scenario.total_demand_mbps})


@honest()
def gives_an_interval(scenario):
    least = PathProgram(scenario).minimise_utilization().lower
    return shortest(
        scenario, metrics={"lower_bound": least, "upper_bound": peak(shortest(scenario))}
    )
