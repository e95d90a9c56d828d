"""Whether shares and link loads are as planned, within what chance allows.

Each probe is a new flow, which a switch hashes onto a route as if at random. The tolerances are
set so that a correct network fails a check less often than ``FALSE_ALARM``.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from routefw.controller import SHARE_STEPS
from routefw.model import Network, Path
from routefw_emulation.checks.check import Check, show_path
from routefw_emulation.checks.routes import Probed
from routefw_emulation.traffic.lanes import Lane
from routefw_emulation.traffic.probing import Journey

FALSE_ALARM = 1e-5
ROUNDING = 1 / SHARE_STEPS
"""A switch can split traffic only in steps of this size."""

_SUSPICIOUS = 0.01


class _Split(NamedTuple):
    chance: float
    path: Path
    planned: float
    measured: float


def _least_likely(lane: Lane, journeys: Sequence[Journey]) -> _Split:
    """The route whose count is least likely, by the exact binomial tail."""
    counts, sent = Counter(journey.links for journey in journeys), len(journeys)

    def chance(count: int, share: float) -> float:
        too_few = bdtr(count, sent, max(share - ROUNDING, 0))
        return float(min(too_few, bdtrc(count - 1, sent, min(share + ROUNDING, 1))))

    return min(
        _Split(chance(counts[path], share), path, share, counts[path] / sent)
        for path, share in lane.shares.items()
    )


def needs_more_probes(lane: Lane, journeys: Sequence[Journey]) -> bool:
    """Whether a split looks odd, or has a route that no probe has taken yet."""
    if len(shares := lane.shares) == 1:
        return False
    seen = {journey.links for journey in journeys}
    unseen = any(share >= ROUNDING and path not in seen for path, share in shares.items())
    return unseen or _least_likely(lane, journeys).chance < _SUSPICIOUS


def check_shares(network: Network, probed: Probed) -> Check:
    split = {lane: journeys for lane, journeys in probed.items() if len(lane.shares) > 1}
    if not split:
        return Check.not_run("shares", "no trunk is split")
    # Two tails for each route, and two samples that either may come from.
    limit = FALSE_ALARM / (4 * sum(len(lane.shares) for lane in split))

    def problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
        if (worst := _least_likely(lane, journeys)).chance >= limit:
            return None
        return (
            f"{lane.name}: {show_path(network, worst.path)} carried {worst.measured:.0%} of "
            f"{len(journeys)} probes, not {worst.planned:.0%}"
        )

    verdicts = [problem(lane, journeys) for lane, journeys in split.items()]
    return Check.counting("shares", "split trunks within the binomial tolerance", verdicts)


class Loads(NamedTuple):
    """Mbit/s on each link, by link id, at the scenario's scale."""

    planned: NDArray[np.float64]
    measured: NDArray[np.float64]
    tolerance: NDArray[np.float64]

    def verdicts(self, network: Network, when: str = "") -> list[str | None]:
        return [
            f"link {network.label(link)}{when}: {measured:.6g} Mbit/s, "
            f"not {planned:.6g} ± {tolerance:.3g}"
            if abs(measured - planned) > tolerance + 1e-9 * planned
            else None
            for link, (planned, measured, tolerance) in enumerate(zip(*self, strict=True))
        ]


def measure_loads(
    planned: NDArray[np.float64], probed: Probed, time_s: float | None = None
) -> Loads:
    """Count each probe seen on a link as its part of its lane's load.

    The tolerance is Bernstein's bound on that sum, plus the rounding of shares. It is zero on a
    link that no split trunk crosses.
    """
    measured, variance, largest, rounding = np.zeros((4, len(planned)))
    for lane, journeys in probed.items():
        mbps = lane.mbps(time_s)
        weight = mbps / len(journeys)
        for link, count in Counter(link for j in journeys for link in j.links if link >= 0).items():
            measured[link] += weight * count
        shares = lane.shares
        for link in {link for path in shares for link in path}:
            crossing = [share for path, share in shares.items() if link in path]
            if error := ROUNDING * min(len(crossing), len(shares) - len(crossing)):
                share = sum(crossing)
                variance[link] += weight * mbps * min(share * (1 - share) + error, 0.25)
                largest[link] = max(largest[link], weight)
                rounding[link] += mbps * error
    level = math.log(2 * max(len(planned), 1) / FALSE_ALARM)
    jump = level * largest / 3
    return Loads(planned, measured, jump + np.sqrt(jump**2 + 2 * level * variance) + rounding)
