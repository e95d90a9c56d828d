"""Probes lanes in proportion to their loads, and in enough numbers to judge their splits."""

from collections.abc import Sequence
from typing import NamedTuple

from routefw_emulation.checks import routes, statistics
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane

PROBES_A_LANE = 2

_PROBES_A_SPLIT_ROUTE = 8
_PROBES_A_SECOND_LOOK = (64, 1000)
_MOST_A_LANE = 600


class Survey(NamedTuple):
    """A first sample of every lane, and a fresh one of the splits that looked odd in it."""

    first: routes.Probed
    second: routes.Probed

    @property
    def both(self) -> routes.Probed:
        return {lane: [*sent, *self.second.get(lane, ())] for lane, sent in self.first.items()}

    @property
    def latest(self) -> routes.Probed:
        return {**self.first, **self.second}


def survey(bed: Testbed, lanes: Sequence[Lane], packets: int) -> Survey:
    """Send about ``packets`` probes. The second look lets a small sample find a skewed share."""
    first = routes.probe(bed, allot(lanes, packets))
    doubtful = [lane for lane, sent in first.items() if statistics.needs_more_probes(lane, sent)]
    least, most = _PROBES_A_SECOND_LOOK
    count = max(least, min(packets // max(len(doubtful), 1), most))
    counts = {lane: _within_limit(lane, max(count, len(first[lane]))) for lane in doubtful}
    return Survey(first, routes.probe(bed, counts))


def allot(lanes: Sequence[Lane], packets: int, time_s: float | None = None) -> dict[Lane, int]:
    total_mbps = sum(lane.mbps(time_s) for lane in lanes) or 1.0

    def count(lane: Lane) -> int:
        least = PROBES_A_LANE if lane.fates == 1 else _PROBES_A_SPLIT_ROUTE * lane.fates
        wanted = max(least, round(packets * lane.mbps(time_s) / total_mbps))
        return _within_limit(lane, min(wanted, _MOST_A_LANE))

    return {lane: count(lane) for lane in lanes}


def _within_limit(lane: Lane, count: int) -> int:
    """No more than a policed lane carries in a second."""
    return max(PROBES_A_LANE, int(min(count, lane.most_probes_per_s)))
