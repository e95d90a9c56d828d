"""What one update leaves for the next: the estimate of the load, and the candidate paths."""

import numpy as np

from routefw import Measurements, Path, Plan
from routefw.plugins.mor_s2.options import Options
from routefw.plugins.mor_s2.pool import Choices, Floats, Pool, build_pool

CANDIDATES_IN_FAILURE = 4
"""Traffic is being lost while they are listed, so there are fewer than usual."""

InUse = dict[int, list[Path]]
"""Each routed flow's first choice, and its alternate if it has one."""


class Tracker:
    """Follows the load and the topology from update to update."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._erlangs: Floats = np.zeros(0)
        self._intervals = 0
        self._down: frozenset[int] = frozenset()
        self._before_failure: InUse = {}
        self._pool: Pool | None = None
        self._rows: dict[tuple[int, Path], int] = {}

    def estimate(self, measurements: Measurements) -> Floats:
        """The mean of the intervals so far, which becomes an exponential average as they add up."""
        if not self._intervals:
            self._erlangs = measurements.offered_erlangs
        if measurements.interval_s > 0:
            self._intervals += 1
            weight = max(1 / self._intervals, 1 - self._options.smoothing)
            self._erlangs = (1 - weight) * self._erlangs + weight * measurements.offered_erlangs
        return self._erlangs

    def routes(self, plan: Plan, down: frozenset[int]) -> tuple[Pool, Choices, bool]:
        """The routes to improve on, and whether they already differ from the plan's.

        After a change of topology they derive from those before the first failure, so that
        detours end when the links return.
        """
        positions = plan.scenario.demand_index
        wanted = in_force = {
            positions[trunk.demand.key]: [
                r.links for r in (trunk.primaries[0], *trunk.alternates[:1])
            ]
            for trunk in plan.trunks
        }
        if not self._down:
            self._before_failure = in_force
        if down != self._down:
            wanted, self._down, self._pool = self._before_failure, down, None
        if self._pool is None or not self._knows(wanted):
            count = min(self._options.candidates, CANDIDATES_IN_FAILURE if down else np.inf)
            self._pool = build_pool(plan.scenario, int(count), down, wanted)
            self._rows = self._pool.rows()
        choices = self._pool.starting_choices()
        for flow, paths in wanted.items():
            if up := [self._rows[flow, path] for path in paths if (flow, path) in self._rows]:
                choices[flow, : len(up)] = up
        mended = {
            flow: [self._pool.path(row) for row in rows if row >= 0]
            for flow, rows in enumerate(choices.tolist())
            if rows[0] >= 0
        }
        return self._pool, choices, mended != in_force

    def _knows(self, routes: InUse) -> bool:
        return all((flow, path) in self._rows for flow, paths in routes.items() for path in paths)
