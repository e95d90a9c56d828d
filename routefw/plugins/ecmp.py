"""Equal split among the next-hop links of the shortest paths, at every node."""

import math
from heapq import heappop, heappush

from pydantic import Field

from routefw import (
    Demand,
    InfeasibleError,
    Link,
    MethodOptions,
    Network,
    Path,
    Plan,
    Route,
    Scenario,
    SizeLimit,
    hookimpl,
)

SIZE_LIMIT = SizeLimit(nodes=400, demands=160_000)
OBLIVIOUS = True

_EQUAL = 1 + 1e-12
"""Equal sums of fractional weights differ in their last bits."""


class Options(MethodOptions):
    max_routes: int = Field(default=5_000_000, gt=0)
    """Refuse to write a plan with more explicit routes than this."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Write what routers do hop by hop as explicit routes with shares. Hop limits play no part."""
    senders: dict[tuple[str, bool], set[str]] = {}
    for demand in scenario.demands:
        senders.setdefault((demand.target, demand.duplex), set()).add(demand.source)
    arriving = {duplex: _arriving(scenario.network, duplex) for duplex in (False, True)}
    graphs = {
        (target, duplex): _NextHops(arriving[duplex], target, sources)
        for (target, duplex), sources in senders.items()
    }

    def graph_of(demand: Demand) -> _NextHops:
        return graphs[demand.target, demand.duplex]

    needed = sum(graph_of(demand).counts.get(demand.source, 0) for demand in scenario.demands)
    if needed > options.max_routes:
        raise InfeasibleError(
            f"ECMP needs {needed:,} explicit routes here, over the limit of "
            f"{options.max_routes:,}. Raise it with --set max_routes=N, or use shortest-path"
        )
    return Plan.from_routes(scenario, lambda demand: graph_of(demand).routes_from(demand.source))


def _arriving(network: Network, duplex: bool) -> dict[str, list[Link]]:
    arriving: dict[str, list[Link]] = {name: [] for name in network.index}
    for link in network.links:
        if link.reverse is not None or not duplex:
            arriving[link.target].append(link)
    return arriving


class _NextHops:
    """The links that lie on a shortest path from some sources to one target."""

    def __init__(self, arriving: dict[str, list[Link]], target: str, sources: set[str]) -> None:
        next_hops: dict[str, list[Link]] = {target: []}
        counts, distances, settled = {target: 1}, {target: 0.0}, set()
        queue, unreached = [(0.0, target)], set(sources)
        while queue and unreached:
            distance, node = heappop(queue)
            if node in settled:
                continue
            settled.add(node)
            unreached.discard(node)
            for link in arriving[node]:
                if (before := link.source) in settled:
                    continue
                further, best = distance + link.weight, distances.get(before, math.inf)
                if further * _EQUAL < best:
                    distances[before], counts[before] = further, counts[node]
                    next_hops[before] = [link]
                    heappush(queue, (further, before))
                elif further <= best * _EQUAL:
                    counts[before] += counts[node]
                    next_hops[before].append(link)
        self.counts = counts
        """The number of routes from each source that can reach the target."""
        self._next_hops = next_hops
        self._onward: dict[str, list[tuple[Path, float]]] = {target: [((), 1.0)]}

    def routes_from(self, source: str) -> list[Route]:
        if source not in self.counts:
            return []
        onward, pending = self._onward, [source]
        while source not in onward:
            hops = self._next_hops[pending[-1]]
            for hop in hops:
                if hop.target not in onward:
                    pending.append(hop.target)
                    break
            else:
                onward[pending.pop()] = [
                    ((hop.id, *path), share / len(hops))
                    for hop in hops
                    for path, share in onward[hop.target]
                ]
        return [Route(path, "primary", share) for path, share in onward[source]]
