"""Checks that need real rates: a call's meter, and class queues on a congested link."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from routefw.model import Path, Request
from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.checks import routes
from routefw_emulation.checks.check import Check
from routefw_emulation.lanes import lanes_of, sample_lanes
from routefw_emulation.probing import Flow, Journey, Stream
from routefw_emulation.result import Comparison, Emulation
from routefw_emulation.sandbox import wait_until
from routefw_emulation.testbed import Testbed

QOS, SHARE, POLICING = "QoS under overload", "best-effort share", "policing"
FLOOR_METRIC = "best_effort_floor_mbps"
"""Under this name a plan may promise best effort some bandwidth on each link."""

_LEAD_S, _MEASURED_S = 0.5, 1.5
_TOLERABLE_LAG_S = 0.08
_POLICED_MBPS, _OVER_RATE, _POLICED_RANGE = 0.4, 4, (0.7, 1.25)
_SHAPED_MBPS, _OVERLOAD, _MOST_QOS, _SHARE_SLACK = 4.0, 2, 0.9, 0.05
_LINKS_CONGESTED, _MOST_LANES = 3, 2000


class Carried(NamedTuple):
    """A flow, the links that it was seen on, and its mean rate in the scenario."""

    name: str
    flow: Flow
    links: Path
    mbps: float


def check_policing(bed: Testbed, requests: Sequence[Request]) -> Check:
    """Admit a call slow enough to overdrive, and send it several times its rate."""
    mbps = min(_POLICED_MBPS, *(bed.wiring.network.capacities_mbps / 2))
    mbps = max(round(mbps, 3), 0.001)
    for number, like in enumerate(requests):
        call = f"policed-{number}"
        if bed.admit(call, like._replace(effective_mbps=mbps, mean_mbps=mbps)).admitted:
            break
    else:
        return Check.not_run(POLICING, "the method admitted no call to test it on")
    stream = _stream(bed.calls[call], _OVER_RATE * mbps, _frame_bytes(_OVER_RATE * mbps))
    # Slow calls need longer to use up the burst that a meter allows.
    lead_s = max(_LEAD_S, 0.05 / mbps / (_OVER_RATE - 1))
    bed.ovs.flush_cache()
    _play(bed, [stream], lead_s)
    bed.release(call)
    measured = _delivered_mbps(stream, lead_s)
    low, high = (mbps * bound for bound in _POLICED_RANGE)
    problem = f"call {like.source}→{like.target} got {measured:.3g} Mbit/s, not {mbps:g}"
    what = f"Mbit/s delivered by a call sending at {_OVER_RATE} times its rate"
    check = Check.of(POLICING, what, mbps, measured, [] if low <= measured <= high else [problem])
    return _unless_late(bed, check) if measured < low else check


def trunk_traffic(bed: Testbed, *, best_effort: bool) -> list[Carried]:
    """A flow on each trunk of one class, with the route that a probe shows it to take."""
    service = bed.plan.scenario.service
    lanes = [x for x in lanes_of(bed.plan) if service(x.trunk.service).best_effort == best_effort]
    probed = routes.probe(bed, dict.fromkeys(sample_lanes(lanes, _MOST_LANES, bed.plan.seed), 1))
    return [
        Carried(lane.name, journey.flow, journey.links, lane.mbps())
        for lane, (journey,) in probed.items()
        if journey.delivered
    ]


def has_both_classes(bed: Testbed) -> bool:
    scenario = bed.plan.scenario
    return len({scenario.service(demand.service).best_effort for demand in scenario.demands}) == 2


class _Trial(NamedTuple):
    """One congested link. Rates are at the scenario's scale."""

    label: str
    capacity_mbps: float
    owed_mbps: float
    best_effort_mbps: float
    congested: bool
    qos: list[tuple[str, list[Journey]]]


def check_queues(
    bed: Testbed, result: Emulation, qos: Sequence[Carried], *, calls: bool
) -> list[Check]:
    """Overload the links that ``qos`` fills most with best effort, one link at a time."""
    try:
        priority = _priority_classes(bed)
        chosen = _busiest(bed, qos, trunk_traffic(bed, best_effort=True))
        trials, lag_s = [], 0.0
        for link, flow in chosen:
            crossing = [each for each in qos if link in each.links]
            trials.append(_congest(bed, link, crossing, flow, priority, calls))
            lag_s = max(lag_s, bed.prober.lag_s)
    except UnsupportedError as error:
        return [Check.not_run(name, str(error)) for name in (QOS, SHARE)]
    bed.prober.lag_s = lag_s
    labels = ", ".join(trial.label for trial in trials)
    result.notes.append(f"Shaped with class queues and overloaded in turn: {labels}.")
    result.comparison += [
        Comparison(f"best effort on {t.label}, Mbit/s", t.owed_mbps, None, t.best_effort_mbps)
        for t in trials
    ]
    return [_check_qos(trials), _unless_late(bed, _check_share(trials))]


def _priority_classes(bed: Testbed) -> set[int]:
    qos, rest = (
        {bed.dscps[s.name] >> 3 for s in bed.plan.scenario.services if s.best_effort == best_effort}
        for best_effort in (False, True)
    )
    if qos & rest:
        raise UnsupportedError("QoS and best effort share a traffic class; set the services' DSCPs")
    return qos


def _busiest(
    bed: Testbed, qos: Sequence[Carried], best_effort: Sequence[Carried]
) -> list[tuple[int, Flow]]:
    capacities_mbps = bed.wiring.network.capacities_mbps
    filled = np.zeros(len(capacities_mbps))
    for each in qos:
        filled[list(each.links)] += each.mbps / capacities_mbps[list(each.links)]
    crossing = {link: each.flow for each in best_effort for link in each.links if filled[link]}
    if not crossing:
        raise UnsupportedError("no link carries both QoS and best effort")
    return sorted(crossing.items(), key=lambda each: -filled[each[0]])[:_LINKS_CONGESTED]


def _congest(
    bed: Testbed, link: int, qos: Sequence[Carried], flow: Flow, priority: set[int], calls: bool
) -> _Trial:
    network = bed.wiring.network
    bed.progress(f"overloading {network.label(link)}")
    capacity_mbps, qos_mbps = network.links[link].capacity_mbps, sum(each.mbps for each in qos)
    # Calls must stay well inside their meters, which work at the scenario's own scale.
    shaped_mbps = min(_SHAPED_MBPS, capacity_mbps / 2) if calls else _SHAPED_MBPS
    scale, size = shaped_mbps / capacity_mbps, _frame_bytes(shaped_mbps)
    # Labels take room too, so no queue could carry QoS traffic that fills the link.
    trim = min(1.0, _MOST_QOS * capacity_mbps / qos_mbps)
    streams = [_stream(each.flow, each.mbps * scale * trim, size) for each in qos if each.mbps]
    flood = _stream(flow, _OVERLOAD * shaped_mbps, size)
    with bed.backend.shaped(link, shaped_mbps, priority):
        _play(bed, [flood, *streams], _LEAD_S)
    bed.prober.finish()
    floors = bed.plan.metrics.get(FLOOR_METRIC) if calls else None
    return _Trial(
        network.label(link),
        capacity_mbps,
        floors[link] if floors else max(capacity_mbps - qos_mbps, 0.0),
        _delivered_mbps(flood, _LEAD_S) / scale,
        not all(journey.delivered for journey in flood.journeys),
        [(c.name, s.journeys) for c, s in zip((c for c in qos if c.mbps), streams, strict=True)],
    )


def _check_qos(trials: Sequence[_Trial]) -> Check:
    def problems() -> Iterator[str]:
        for trial in trials:
            if not trial.congested:
                yield f"link {trial.label} carried twice its rate, so it was never congested"
            for name, journeys in trial.qos:
                if lost := sum(not journey.delivered for journey in journeys):
                    yield f"{name} lost {lost} of {len(journeys)} packets on {trial.label}"

    sent = [j.delivered for trial in trials for _, journeys in trial.qos for j in journeys]
    what = "QoS packets delivered across links flooded with best effort"
    return Check.of(QOS, what, len(sent), sum(sent), problems())


def _check_share(trials: Sequence[_Trial]) -> Check:
    def margin(trial: _Trial) -> float:
        return (trial.best_effort_mbps - trial.owed_mbps) / trial.capacity_mbps

    worst = min(trials, key=margin)
    problems = (
        f"link {t.label}: best effort got {t.best_effort_mbps:.4g} Mbit/s, not {t.owed_mbps:.4g}"
        for t in trials
        if margin(t) < -_SHARE_SLACK
    )
    what = f"Mbit/s for best effort on {worst.label}, the tightest link"
    return Check.of(SHARE, what, worst.owed_mbps, worst.best_effort_mbps, problems)


def _frame_bytes(mbps: float) -> int:
    """A size that makes a rate about 500 packets a second."""
    return min(max(round(mbps * 1e6 / 8 / 500), 100), 1400)


def _stream(flow: Flow, mbps: float, size: int) -> Stream:
    return Stream(flow, mbps * 1e6 / 8 / size, size, [])


def _play(bed: Testbed, streams: Sequence[Stream], lead_s: float) -> None:
    enough = streams[0].packets_per_s * (lead_s + _MEASURED_S)
    with bed.prober.streaming(streams):
        wait_until(lambda: len(streams[0].journeys) >= enough, "traffic to flow")


def _delivered_mbps(stream: Stream, lead_s: float) -> float:
    """The rate of arrivals, from when bursts are used up until the sender stops."""
    start_s, end_s = stream.journeys[0].sent_s + lead_s, stream.journeys[-1].sent_s
    arrivals = sum(start_s < (journey.arrived_s or 0) <= end_s for journey in stream.journeys)
    return arrivals * stream.size * 8 / 1e6 / (end_s - start_s)


def _unless_late(bed: Testbed, check: Check) -> Check:
    if check.ok or bed.prober.lag_s < _TOLERABLE_LAG_S:
        return check
    return check.doubted(
        f"the machine was too busy: the sender fell {bed.prober.lag_s:.2f} s behind"
    )
