"""Least-loaded routing: of the few shortest paths, take the one with the most room."""

from itertools import islice

from routefw import Decision, MethodOptions, hookimpl
from routefw.paths import k_shortest_paths


class Options(MethodOptions):
    candidates: int = 3
    """How many of the shortest paths to consider."""


@hookimpl
def admit_request(request, network, state, options, memory):
    ends = request.source, request.target
    if ends not in memory:
        memory[ends] = list(islice(k_shortest_paths(network, *ends), options.candidates))
    fits, free_mbps = state.room_for(request), state.free_mbps(duplex=request.duplex)
    open_paths = [path for path in memory[ends] if fits[list(path)].all()]
    if not open_paths:
        return Decision.refuse("every candidate path is full")
    return Decision.accept(max(open_paths, key=lambda p: free_mbps[list(p)].min() / len(p)))
