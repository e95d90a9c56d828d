"""Whether another plan would carry the measured traffic better, and by enough to be worth it.

Counts of packets are noisy, and a plan that is fitted to one interval always looks best on that
interval. So a gain counts only if it exceeds the margin and the noise together.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from routefw.analysis.metrics.delivery import delivered_shares
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import closed_services
from routefw.controller.intent.record import Intent
from routefw.controller.traffic.rates import Rates
from routefw.model import DemandKey, Path
from routefw.model.arrays import Floats
from routefw.model.traffic import way_back
from routefw.routing import RoutesInForce

_DEVIATIONS = 3.0
"""A count of n packets is taken to be off by up to this many times the root of n."""
_MOST_POOLED = 30
_ROUNDING = 1e-3
_DISCREPANCY = 1.25
_ENOUGH_PACKETS = 200


@dataclass(frozen=True, eq=False)
class Evidence:
    """The traffic of some seconds: by demand, that which follows the plan."""

    seconds: float
    mbps: Floats
    packets: Floats
    connections_mbps: Floats
    """By link. Connections keep their routes whatever the plan."""

    @classmethod
    def of(cls, rates: Rates, connections: Iterable[Connection], unknown_mbps: Floats) -> Self:
        """``unknown_mbps`` stands in for the demands whose switches did not answer."""
        intent, scenario = rates.intent, rates.intent.applied.scenario
        mbps = rates.by_demand(np.maximum(rates.trunk_mbps - rates.connection_mbps, 0))
        names = closed_services(scenario) if intent.admitted_only else set()
        closed = np.array([service.name in names for service in scenario.services])
        mbps = np.where(np.isnan(mbps), unknown_mbps, mbps)
        return cls(
            rates.interval_s,
            np.where(closed[scenario.demand_arrays.services], 0.0, mbps),
            np.nan_to_num(rates.by_demand(rates.packets_per_s)) * rates.interval_s,
            _connection_loads(rates, connections),
        )

    def differs_from(self, other: Self) -> bool:
        """Whether some demand has changed by more than chance."""
        doubt = self.mbps * _noise(self.packets) + other.mbps * _noise(other.packets)
        return bool((np.abs(self.mbps - other.mbps) > doubt).any())

    def pooled(self, later: Self) -> Self:
        seconds = self.seconds + later.seconds
        old, new = self.seconds / seconds, later.seconds / seconds
        return type(self)(
            seconds,
            old * self.mbps + new * later.mbps,
            self.packets + later.packets,
            old * self.connections_mbps + new * later.connections_mbps,
        )


def _connection_loads(rates: Rates, connections: Iterable[Connection]) -> Floats:
    """A trunk's connections share its count by their bandwidth, and each is policed to that."""
    network, ways = rates.intent.layout.network, dict[DemandKey, list[tuple[Path, float]]]()
    for _, request, _, decision, _ in connections:
        ways.setdefault(request.key, []).append((decision.links, request.effective_mbps))
        if request.duplex:
            back = network.mirror(decision.links), request.effective_mbps
            ways.setdefault(way_back(request.key), []).append(back)
    loads = np.zeros(len(network.links))
    for row in np.flatnonzero(rates.connection_mbps > 0).tolist():
        own = ways.get(rates.trunks[row], [])
        reserved_mbps = max(sum(mbps for _, mbps in own), rates.connection_mbps[row])
        for links, mbps in own:
            loads[list(links)] += mbps * rates.connection_mbps[row] / reserved_mbps
    return loads


class _Outlook:
    """What some routes would do with the traffic."""

    def __init__(self, force: RoutesInForce, evidence: Evidence) -> None:
        scenario, admitted = force.plan.scenario, force.plan.arrays.admitted
        # A policer passes a fixed rate, and not a part of whatever comes.
        limits = np.where(admitted < 1, admitted * scenario.demand_arrays.mbps, np.inf)
        mbps = _ratio(np.minimum(evidence.mbps, limits), admitted)
        self.delivered_mbps = mbps * delivered_shares(force, mbps)
        moving = force.link_loads(mbps) / scenario.network.capacities_mbps
        utilization = moving + evidence.connections_mbps / scenario.network.capacities_mbps
        noise = moving * _noise(force.link_loads(_ratio(evidence.packets, admitted)))
        self.utilization = utilization
        self.peak = float(utilization.max(initial=0))
        self.least_peak = float((utilization - noise).max(initial=0))


def _ratio(values: Floats, divisors: Floats) -> Floats:
    return np.divide(values, divisors, out=np.zeros(len(values)), where=divisors > 0)


def _noise(packets: Floats) -> Floats:
    """The part of each count that may be chance."""
    return _DEVIATIONS / np.sqrt(np.maximum(packets, _DEVIATIONS**2))


class Verdict(NamedTuple):
    """``unsure`` says that it would be better, if the counts were exact."""

    better: bool
    reason: str
    unsure: bool = False


def judge(present: Intent, proposed: Intent, evidence: Evidence, *, exact: bool = False) -> Verdict:
    """Better is to deliver more, or else to lower the highest utilization.

    With ``exact``, the margin alone decides.
    """
    old, new = _Outlook(present.routes, evidence), _Outlook(proposed.routes, evidence)
    margin, offered = present.revision.margin, evidence.mbps
    gains, total = new.delivered_mbps - old.delivered_mbps, float(offered.sum()) or np.inf
    gain = float(gains.sum()) / total

    figures = f"maximum utilization {old.peak:.3g} → {new.peak:.3g}"
    if abs(gain) > _ROUNDING:
        before = float(old.delivered_mbps.sum()) / total
        figures += f", delivered {before:.1%} → {before + gain:.1%}"
    stated = f"the margin of {margin * 100:g}%"
    # To end an overload, a method may police a little more than the queues were dropping.
    if gain < -(max(margin, _ROUNDING) if old.peak > 1 else _ROUNDING):
        return Verdict(False, f"{figures}: it would deliver less")

    def is_better(least_peak: float, total_noise: float, noises: Floats | float) -> bool:
        if new.peak < least_peak * (1 - max(margin, _ROUNDING)):
            return True
        if new.peak > max(old.peak, 1) + _ROUNDING:
            return False
        # One starved trunk is lost in the total, so it is enough if no other pays for it.
        relieves = (gains > offered * (max(margin, _ROUNDING) + noises)).any()
        harmless = (gains >= -offered * _ROUNDING).all()
        return bool(gain > max(margin, _ROUNDING) + total_noise or (relieves and harmless))

    total_noise = float(_noise(evidence.packets.sum(keepdims=True))[0])
    if not is_better(old.peak, 0.0, 0.0):
        return Verdict(False, f"{figures}: not better by {stated}")
    if exact or is_better(old.least_peak, total_noise, _noise(evidence.packets)):
        return Verdict(True, f"{figures}: better by more than {stated}")
    counted = f"{evidence.packets.sum():,.0f} packets"
    return Verdict(False, f"{figures}: {counted} are too few to be sure of {stated}", True)


def discrepancy(present: Intent, evidence: Evidence, rates: Rates) -> str:
    """A clause for a reason, if some link is far busier than the plan makes any."""
    network, expected = present.layout.network, _Outlook(present.routes, evidence)
    measured = np.nan_to_num(rates.link_mbps) / network.capacities_mbps
    link = int(measured.argmax())
    if evidence.packets.sum() < _ENOUGH_PACKETS or measured[link] <= _DISCREPANCY * expected.peak:
        return ""
    figures = f"{measured[link]:.3g}, not {expected.utilization[link]:.3g}"
    return f"; but {network.label(link)} measures {figures}: perhaps too few flows to split evenly"


class Judge:
    """Judges one interval after another, and remembers what bears on the next."""

    def __init__(self) -> None:
        self._doubtful: Evidence | None = None
        """The intervals in a row that showed a gain, but too few packets to be sure of it."""
        self._convincing: Evidence | None = None
        """The last interval, if it led to a new plan beyond doubt."""

    def verdict(self, present: Intent, proposed: Intent, evidence: Evidence) -> Verdict:
        doubtful, convincing = self._doubtful, self._convincing
        verdict = judge(present, proposed, evidence)
        self._convincing = evidence if verdict.better else None
        if verdict.unsure and convincing and evidence.differs_from(convincing):
            # That plan was fitted to half of a shift. Correct it now, and not at some later time.
            verdict = judge(present, proposed, evidence, exact=True)
        elif verdict.unsure and doubtful and doubtful.seconds < _MOST_POOLED * evidence.seconds:
            evidence = doubtful.pooled(evidence)
            verdict = judge(present, proposed, evidence)
        self._doubtful = evidence if verdict.unsure else None
        return verdict
