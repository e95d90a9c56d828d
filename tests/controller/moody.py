"""A method that misbehaves on request."""

import os
import time
from dataclasses import replace
from pathlib import Path

from routefw import Decision, MethodOptions, Plan, Route, hookimpl
from routefw.paths import ShortestPaths, k_shortest_paths


class Options(MethodOptions):
    mood: str = "fine"
    pid_file: str = ""


def misbehave(mood, options):
    if mood == "hang":
        Path(options.pid_file).write_text(f"{os.getpid()}\n")
        time.sleep(600)
    if mood == "crash":
        os._exit(7)
    if mood == "raise":
        raise ZeroDivisionError("on purpose")


@hookimpl
def compute_plan(scenario, options):
    misbehave(options.mood, options)
    paths = ShortestPaths(scenario)
    return Plan.from_routes(scenario, lambda demand: [Route(paths.of(demand))])


@hookimpl
def admit_request(request, plan, options):
    """The bandwidth asked for chooses the mood."""
    misbehave({2: "hang", 3: "crash", 4: "raise"}.get(request.effective_mbps), options)
    links = plan.trunk_index[request.key].routes[0].links
    return Decision.accept(links[:1] if request.effective_mbps == 5 else links)


@hookimpl
def update_paths(scenario, plan, options, memory):
    """Takes the two ways round in turn."""
    misbehave(options.mood, options)
    turn = memory["turn"] = memory.get("turn", 0) + 1

    def routes(demand):
        ways = sorted(k_shortest_paths(scenario.network, demand.source, demand.target))
        return [Route(ways[turn % 2])]

    return replace(plan, trunks=Plan.from_routes(scenario, routes).trunks)
