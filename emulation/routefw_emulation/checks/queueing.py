"""Floods shaped links with best effort, and sees what each class gets."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from routefw.model import Path, Scenario
from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.backends.shaping.queues import Shape
from routefw_emulation.checks import rates, routes
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Comparison, Emulation
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import lanes_of, sample_lanes
from routefw_emulation.traffic.probing import Flow, Stream

FLOOR_METRIC = "best_effort_floor_mbps"
"""Under this name a plan may promise that its calls leave best effort so much on each link."""

_QOS, _SHARE = "QoS under overload", "best-effort share"
_SHAPED_MBPS, _FLOOD = 4.0, 2
_MOST_QOS = 0.9  # Labels take room too, so no queue could carry QoS traffic that fills a link.
_SHARE_SLACK = 0.05
_QUEUE_FRAMES = 100, 2000  # For best effort, and for QoS, which a stall must not overflow.
_LINKS_FLOODED, _MOST_LANES = 3, 2000


class Carried(NamedTuple):
    """A flow, the links that it was seen on, and its mean rate in the scenario."""

    name: str
    flow: Flow
    links: Path
    mbps: float
    limit_mbps: float = math.inf
    """The rate at which its trunk is policed."""


class _Trial(NamedTuple):
    """One flooded link. Rates are at the scenario's scale."""

    label: str
    capacity_mbps: float
    left_mbps: float
    owed_mbps: float
    best_effort_mbps: float
    congested: bool
    stalled: float
    qos: list[tuple[str, Stream]]

    @property
    def qos_loss(self) -> float:
        sent = [journey.delivered for _, stream in self.qos for journey in stream.journeys]
        return sent.count(False) / max(len(sent), 1)

    @property
    def margin(self) -> float:
        return (self.best_effort_mbps - self.owed_mbps) / self.capacity_mbps


def has_both_classes(scenario: Scenario) -> bool:
    return len({scenario.service(demand.service).best_effort for demand in scenario.demands}) == 2


def check_queues(
    bed: Testbed, result: Emulation, calls: Sequence[Carried] | None = None
) -> list[Check]:
    """Flood the tightest links in turn. The QoS traffic is ``calls``, or else the plan's trunks."""
    try:
        qos = _trunk_traffic(bed, best_effort=False) if calls is None else calls
        floors_mbps = None if calls is None else bed.plan.metrics.get(FLOOR_METRIC)
        trials = [
            _flood(bed, link, flow, qos, floors_mbps, metered=calls is not None)
            for link, flow in _tightest(bed, qos, floors_mbps)
        ]
    except UnsupportedError as error:
        return queues_not_run(str(error))
    labels = ", ".join(trial.label for trial in trials)
    result.notes.append(f"Shaped with class queues, and flooded in turn: {labels}.")
    result.comparison += [
        Comparison(f"best effort on {t.label}, Mbit/s", t.left_mbps, None, t.best_effort_mbps)
        for t in trials
    ]
    return [_check_qos(trials, metered=calls is not None), _check_share(trials)]


def queues_not_run(reason: str) -> list[Check]:
    return [Check.not_run(name, reason) for name in (_QOS, _SHARE)]


def _trunk_traffic(bed: Testbed, *, best_effort: bool) -> list[Carried]:
    """A flow on each trunk of one class, with the route that a probe shows it to take."""
    service = bed.plan.scenario.service
    lanes = [x for x in lanes_of(bed.plan) if service(x.trunk.service).best_effort == best_effort]
    probed = routes.probe(bed, dict.fromkeys(sample_lanes(lanes, _MOST_LANES, bed.plan.seed), 1))
    return [
        Carried(lane.name, journey.flow, journey.links, lane.mbps(), lane.limit_mbps)
        for lane, (journey,) in probed.items()
        if journey.delivered
    ]


def _tightest(
    bed: Testbed, qos: Sequence[Carried], floors_mbps: Sequence[float] | None
) -> list[tuple[int, Flow]]:
    """The links with the least to spare, each with a best-effort flow that crosses it."""
    capacities_mbps = bed.wiring.network.capacities_mbps
    qos_mbps = np.zeros(len(capacities_mbps))
    for each in qos:
        np.add.at(qos_mbps, list(each.links), each.mbps)
    taken = (qos_mbps + np.asarray(floors_mbps or 0.0)) / capacities_mbps
    best_effort = _trunk_traffic(bed, best_effort=True)
    flows = {
        link: each.flow
        for each in best_effort
        for link in each.links
        if qos_mbps[link]
        and each.links.count(link) == 1
        and each.limit_mbps > 2 * _FLOOD * _SHAPED_MBPS
    }
    if not flows:
        raise UnsupportedError("no link carries both QoS and best effort")
    return sorted(flows.items(), key=lambda each: -taken[each[0]])[:_LINKS_FLOODED]


def priority_classes(bed: Testbed) -> set[int]:
    """The traffic classes of the QoS services."""
    qos, rest = (
        {bed.dscps[s.name] >> 3 for s in bed.plan.scenario.services if s.best_effort == best_effort}
        for best_effort in (False, True)
    )
    if qos & rest:
        raise UnsupportedError("QoS and best effort share a traffic class; set the services' DSCPs")
    return qos


def _flood(
    bed: Testbed,
    link: int,
    flow: Flow,
    qos: Sequence[Carried],
    floors_mbps: Sequence[float] | None,
    *,
    metered: bool,
) -> _Trial:
    network = bed.wiring.network
    bed.progress(f"flooding {network.label(link)}")
    crossing = [each for each in qos if link in each.links and each.mbps]
    capacity_mbps = network.links[link].capacity_mbps
    qos_mbps = sum(each.mbps * each.links.count(link) for each in crossing)
    # Calls must stay well inside their meters, which work at the scenario's own scale.
    shaped_mbps = min(_SHAPED_MBPS, capacity_mbps / 2) if metered else _SHAPED_MBPS
    scale, size = shaped_mbps / capacity_mbps, rates.frame_bytes(shaped_mbps)
    trim = min(1.0, _MOST_QOS * capacity_mbps / qos_mbps)
    streams = [
        (c.name, rates.stream(c.flow, min(c.mbps * scale * trim, c.limit_mbps / 2), size))
        for c in crossing
    ]
    flood = rates.stream(flow, _FLOOD * shaped_mbps, size)
    shape = Shape(shaped_mbps * 1e6 / 8 / size, size, *_QUEUE_FRAMES)
    with bed.backend.shaped({link: shape}, priority_classes(bed)):
        stalled = rates.play(bed, [flood, *(stream for _, stream in streams)])
    bed.prober.finish()
    left_mbps = max(capacity_mbps - qos_mbps, 0.0)
    return _Trial(
        network.label(link),
        capacity_mbps,
        left_mbps,
        owed_mbps=floors_mbps[link] if floors_mbps else left_mbps,
        best_effort_mbps=rates.delivered_mbps(flood) / scale,
        congested=not all(journey.delivered for journey in flood.journeys),
        stalled=stalled,
        qos=streams,
    )


def _check_qos(trials: Sequence[_Trial], *, metered: bool) -> Check:
    def problems() -> Iterator[str]:
        for trial in trials:
            for name, stream in trial.qos:
                if lost := sum(not journey.delivered for journey in stream.journeys):
                    yield f"{name} lost {lost} of {len(stream.journeys)} packets on {trial.label}"

    sent = [j.delivered for trial in trials for _, stream in trial.qos for j in stream.journeys]
    what = "QoS packets delivered across links flooded with best effort"
    check = Check.of(_QOS, what, len(sent), sum(sent), problems())
    if check.ok and (idle := [trial.label for trial in trials if not trial.congested]):
        return check.doubted(f"the machine could not send fast enough to congest {idle[0]}")
    # After a stall, calls reach their meters in a burst.
    lossy = [trial for trial in trials if trial.qos_loss] or trials
    worst = max(lossy, key=lambda trial: trial.qos_loss - trial.stalled)
    return rates.unless_stalled(check, worst.qos_loss, worst.stalled) if metered else check


def _check_share(trials: Sequence[_Trial]) -> Check:
    worst = min(trials, key=lambda trial: trial.margin)
    problems = (
        f"link {t.label}: best effort got {t.best_effort_mbps:.4g} Mbit/s, not {t.owed_mbps:.4g}"
        for t in trials
        if t.margin < -_SHARE_SLACK
    )
    what = f"Mbit/s owed to best effort on {worst.label}, the tightest link"
    check = Check.of(_SHARE, what, worst.owed_mbps, worst.best_effort_mbps, problems)
    return rates.unless_stalled(check, -worst.margin - _SHARE_SLACK, worst.stalled)
