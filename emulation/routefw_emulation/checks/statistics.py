"""Whether shares and link loads are as planned, within what chance allows.

Each probe is a new flow, which a switch hashes onto a route as if at random. The tolerances are
set so that a correct network fails a check less often than ``FALSE_ALARM``.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import mul
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from routefw.controller import SHARE_STEPS
from routefw.model import Network, Path
from routefw_emulation.checks.check import Check, show_path
from routefw_emulation.checks.result import Comparison
from routefw_emulation.checks.routes import Probed, routed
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
    counts, sent = Counter(journey.links for journey in routed(lane, journeys)), len(journeys)

    def chance(count: int, share: float) -> float:
        too_few = bdtr(count, sent, max(share - ROUNDING, 0))
        return float(min(too_few, bdtrc(count - 1, sent, min(share + ROUNDING, 1))))

    return min(
        _Split(chance(counts[path], share), path, share, counts[path] / sent)
        for path, share in lane.shares.items()
    )


def needs_more_probes(lane: Lane, journeys: Sequence[Journey]) -> bool:
    """Whether a split looks odd, or has a route that no probe has taken yet."""
    if lane.fates == 1:
        return False
    seen = {journey.links for journey in journeys}
    unseen = any(share >= ROUNDING and path not in seen for path, share in lane.shares.items())
    return unseen or _least_likely(lane, journeys).chance < _SUSPICIOUS


def check_shares(network: Network, probed: Probed) -> Check:
    if not (verdicts := list(share_verdicts(network, probed).values())):
        return Check.not_run("shares", "no trunk is split")
    return Check.counting("shares", "split trunks within the binomial tolerance", verdicts)


def share_verdicts(network: Network, probed: Probed) -> dict[Lane, str | None]:
    """For each lane that is split, or should lose a part, its problem or ``None``."""
    split = {lane: journeys for lane, journeys in probed.items() if lane.fates > 1}
    # Two tails for each route, and two samples that either may come from.
    limit = FALSE_ALARM / (4 * sum(len(lane.shares) for lane in split) or 1)

    def problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
        if (worst := _least_likely(lane, journeys)).chance >= limit:
            return None
        return (
            f"{lane.name}: {show_path(network, worst.path)} carried {worst.measured:.0%} of "
            f"{len(journeys)} probes, not {worst.planned:.0%}"
        )

    return {lane: problem(lane, journeys) for lane, journeys in split.items()}


class Loads(NamedTuple):
    """Mbit/s on each link, by link id, at the scenario's scale."""

    planned: NDArray[np.float64]
    measured: NDArray[np.float64]
    tolerance: NDArray[np.float64]

    def verdicts(self, network: Network, when: str = "") -> list[str | None]:
        return [
            f"link {network.label(link)}{when}: {measured:.6g} Mbit/s, "
            f"not {planned:.6g} ± {tolerance:.3g}"
            if abs(measured - planned) > tolerance + 1e-9 * max(planned, 1.0)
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
        seen = Counter(link for j in routed(lane, journeys) for link in j.links if link >= 0)
        for link, count in seen.items():
            measured[link] += weight * count
        for link, spread, width, error in _crossings(lane):
            variance[link] += weight * mbps * spread
            largest[link] = max(largest[link], weight * width)
            rounding[link] += mbps * error
    level = math.log(2 * max(len(planned), 1) / FALSE_ALARM)
    jump = level * largest / 3
    return Loads(planned, measured, jump + np.sqrt(jump**2 + 2 * level * variance) + rounding)


def _crossings(lane: Lane) -> Iterator[tuple[int, float, int, float]]:
    """Each link that chance has a say in, and how often one probe crosses it.

    That number's variance, its range, and the most that rounded shares can move its mean.
    """
    if lane.fates == 1:
        return
    paths, shares = [Counter(path) for path in lane.shares], list(lane.shares.values())
    for link in set().union(*paths):
        counts = [path[link] for path in paths]
        usual = median_low(counts) if lane.is_whole else 0
        if error := ROUNDING * sum(abs(count - usual) for count in counts):
            width = max(counts) - min(*counts, usual)
            mean = sum(map(mul, shares, counts))
            spread = sum(s * (c - mean) ** 2 for s, c in zip(shares, counts, strict=True))
            spread += (1 - sum(shares)) * mean**2
            yield link, min(spread + error * width, width**2 / 4), width, error


def compare(network: Network, loads: Loads, probed: Probed, when: str = "") -> list[Comparison]:
    """The model's figures beside the packets'."""
    planned, measured = (float(max(x / network.capacities_mbps, default=0)) for x in loads[:2])
    carried_mbps = sum(lane.mbps() * sum(lane.shares.values()) for lane in probed)
    delivered_mbps = sum(
        lane.mbps() * sum(journey.delivered for journey in sent) / len(sent)
        for lane, sent in probed.items()
    )
    return [
        Comparison(f"max utilization{when}", planned, None, measured),
        Comparison(f"traffic delivered{when}, Mbit/s", carried_mbps, None, delivered_mbps),
    ]
