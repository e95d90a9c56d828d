"""Admission for a method without ``admit_request``: follow the plan.

The simulator has a compiled twin of this file, and a test holds the two to the same decisions.
"""

from routefw.model import Decision, DemandKey, Path, Plan, Request, Trunk, to_bps
from routefw.routing.ledger import Ledger

NO_TRUNK = Decision.refuse("the plan has no trunk for it")
NO_ROOM = Decision.refuse("no room on the plan's routes")

_MASK = 2**64 - 1


def draw(seed: int, counter: int) -> float:
    """A number in [0, 1) that depends only on its arguments (SplitMix64).

    Request *n* uses counter 2n to choose among primaries, and 2n + 1 to choose a new sticky
    alternate. Having no state, it gives the same numbers in Python and in compiled code.
    """
    z = (seed * 0xD1342543DE82EF95 + (counter + 1) * 0x9E3779B97F4A7C15) & _MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
    return ((z ^ (z >> 31)) >> 11) / 2**53


class PlanTables:
    """Tries a primary drawn by share, or its backup if that is down, and then the alternates."""

    def __init__(self, plan: Plan, ledger: Ledger, seed: int) -> None:
        self._ledger = ledger
        self._seed = seed
        self.sticky: dict[DemandKey, Path] = {}
        """Each sticky trunk's remembered alternate. If the plan drops it, the first one stands."""
        self.install(plan)

    def install(self, plan: Plan) -> None:
        self._plan = plan
        self._reservation_bps = [to_bps(mbps) for mbps in plan.reservation_mbps]

    def decide(self, request: Request, number: int) -> Decision:
        """Decide the Router's request ``number``, counted from 0."""
        if trunk := self._trunk_of(request):
            return self._oriented(self._follow(trunk, request, number), trunk, request)
        return NO_TRUNK

    def backup_for(self, request: Request) -> Decision:
        if not (trunk := self._trunk_of(request)):
            return NO_TRUNK
        for route in trunk.backups:
            if self._fits(route.links, request):
                return self._oriented(Decision(route.links), trunk, request)
        return NO_ROOM

    def _trunk_of(self, request: Request) -> Trunk | None:
        """A duplex trunk also serves requests that come from its far end."""
        if trunk := self._plan.trunk_index.get(request.key):
            return trunk
        trunk = self._plan.trunk_index.get((request.target, request.source, *request.key[2:]))
        return trunk if trunk and trunk.demand.duplex else None

    def _oriented(self, decision: Decision, trunk: Trunk, request: Request) -> Decision:
        if trunk.demand.source == request.source:
            return decision
        return decision._replace(links=self._plan.scenario.network.mirror(decision.links))

    def _follow(self, trunk: Trunk, request: Request, number: int) -> Decision:
        first = self._first_choice(trunk, number)
        if self._fits(first, request):
            return Decision(first)
        alternates = [route.links for route in trunk.alternates]
        if alternates and trunk.overflow == "sticky":
            key = trunk.demand.key
            current = self.sticky[key] if self.sticky.get(key) in alternates else alternates[0]
            if self._fits(current, request, overflowing=True):
                self.sticky[key] = current
                return Decision(current)
            self.sticky[key] = alternates[int(draw(self._seed, 2 * number + 1) * len(alternates))]
        else:
            for path in alternates:
                if self._fits(path, request, overflowing=True):
                    return Decision(path)
        return NO_ROOM

    def _first_choice(self, trunk: Trunk, number: int) -> Path:
        if len(trunk.routes) == 1:
            return trunk.routes[0].links
        primaries = trunk.primaries
        chosen = primaries[-1]
        if len(primaries) > 1:
            point, reached = draw(self._seed, 2 * number), 0.0
            for route in primaries:
                reached += route.share
                if point < reached:
                    chosen = route
                    break
        if not self._ledger.is_up(chosen.links):
            chosen = next((r for r in trunk.backups if self._ledger.is_up(r.links)), chosen)
        return chosen.links

    def _fits(self, path: Path, request: Request, *, overflowing: bool = False) -> bool:
        bps, free_bps = to_bps(request.effective_mbps), self._ledger.free_bps
        if request.duplex:
            path += self._plan.scenario.network.mirror(path)
        if overflowing and self._reservation_bps:
            return all(free_bps(link) >= bps + self._reservation_bps[link] for link in path)
        return all(free_bps(link) >= bps for link in path)
