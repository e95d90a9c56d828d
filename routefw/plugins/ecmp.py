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
    Plan,
    Route,
    Scenario,
    SizeLimit,
    hookimpl,
)

SIZE_LIMIT = SizeLimit(nodes=400, demands=160_000)


class Options(MethodOptions):
    max_routes: int = Field(default=5_000_000, gt=0)
    """Refuse to write a plan with more explicit routes than this."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Write what routers do hop by hop as explicit routes with shares. Hop limits play no part."""
    roots = {(demand.target, demand.duplex) for demand in scenario.demands}
    graphs = {root: _NextHops(scenario.network, *root) for root in roots}

    def graph_of(demand: Demand) -> _NextHops:
        return graphs[demand.target, demand.duplex]

    needed = sum(graph_of(demand).counts.get(demand.source, 0) for demand in scenario.demands)
    if needed > options.max_routes:
        raise InfeasibleError(
            f"ECMP needs {needed:,} explicit routes here, over the limit of "
            f"{options.max_routes:,}. Raise it with --set max_routes=N, or use shortest-path"
        )
    return Plan.from_routes(scenario, lambda demand: graph_of(demand).routes_from(demand.source))


class _NextHops:
    """The links that lie on a shortest path to one target."""

    def __init__(self, network: Network, target: str, duplex: bool) -> None:
        arriving: dict[str, list[Link]] = {name: [] for name in network.index}
        for link in network.links:
            if link.reverse is not None or not duplex:
                arriving[link.target].append(link)
        self._next_hops: dict[str, list[Link]] = {target: []}
        self._routes: dict[str, tuple[Route, ...]] = {target: (Route(()),)}
        self.counts: dict[str, int] = {}
        """The number of routes from each node that can reach the target."""
        distances = {target: 0.0}
        queue = [(0.0, target)]
        while queue:
            distance, node = heappop(queue)
            if node in self.counts:
                continue
            self.counts[node] = sum(self.counts[hop.target] for hop in self._next_hops[node]) or 1
            for link in arriving[node]:
                if link.source in self.counts:
                    continue
                further, best = distance + link.weight, distances.get(link.source, math.inf)
                # Equal sums of fractional weights differ in their last bits.
                if math.isclose(further, best, rel_tol=1e-12):
                    self._next_hops[link.source].append(link)
                elif further < best:
                    distances[link.source], self._next_hops[link.source] = further, [link]
                    heappush(queue, (further, link.source))

    def routes_from(self, source: str) -> tuple[Route, ...]:
        if source not in self.counts:
            return ()
        pending = [source]
        while source not in self._routes:
            hops = self._next_hops[pending[-1]]
            if missing := [hop.target for hop in hops if hop.target not in self._routes]:
                pending.append(missing[0])
                continue
            self._routes[pending.pop()] = tuple(
                Route((hop.id, *onward.links), "primary", onward.share / len(hops))
                for hop in hops
                for onward in self._routes[hop.target]
            )
        return self._routes[source]
