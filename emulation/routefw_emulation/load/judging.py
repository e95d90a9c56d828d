"""Holds each stretch of a run to the model."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from routefw.model.arrays import Floats, Ints, Mask
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.traffic import Traffic
from routefw_emulation.load.forecast import Expected, has_priority
from routefw_emulation.load.playing import Run
from routefw_emulation.load.stretches import Stretch

TOLERANCE = 0.02
"""Of the traffic offered, for the total and a trunk; of its capacity, for a link."""

LATENCY_TOLERANCE_S, LATENCY_TOLERANCE = 0.002, 0.1
"""The larger counts: this time, or this part of the links' delays."""

_LEAST_TIMED = 10
_SWITCH_PERCENTILES = 10, 50, 90


class _Finding(NamedTuple):
    """How many things were compared, and by how many packets those with a problem were out."""

    compared: int
    problems: list[str]
    excess_packets: float


class Judge:
    """``late`` packets were sent during a stall, and may explain as many that are out of place."""

    def __init__(self, run: Run, stretches: Sequence[Stretch], late: int) -> None:
        self._run, self._stretches, self._late = run, stretches, late
        self._scenario, self._size = run.routing.scenario, run.timetable.size
        self._switching_s = run.record.switching_s()

    def checks(self, traffic: Traffic) -> Iterator[Check]:
        yield self._total(traffic)
        yield self._links(
            "link loads", "carried", lambda s: (s.forecast.carried_mbps, s.carried_mbps)
        )
        yield self._links(
            "link loss", "dropped", lambda s: (s.forecast.dropped_mbps, s.dropped_mbps)
        )
        first = has_priority(self._scenario)
        yield from self._trunks("throughput", "trunks", lambda s: ~first & ~s.routing.policed)
        yield from self._trunks("priority", "QoS trunks", lambda s: first & ~s.routing.policed)
        yield from self._trunks("policing", "policed trunks", lambda s: s.routing.policed)
        yield self._latency()

    def _total(self, traffic: Traffic) -> Check:
        predicted, delivered = traffic.predicted_mbps, traffic.delivered_mbps
        error, allowed = abs(delivered - predicted), TOLERANCE * traffic.offered_mbps
        problem = f"{delivered:.6g} Mbit/s arrived, not {predicted:.6g} ± {allowed:.3g}"
        what = f"Mbit/s of the {traffic.offered_mbps:,.6g} offered"
        check = Check.of(
            "load: delivered", what, predicted, delivered, [problem] * (error > allowed)
        )
        chance = max(stretch.forecast.total_chance_mbps for stretch in self._stretches)
        if allowed < error <= allowed + chance * self._size:
            return check.doubted(
                "there were too few packets to tell a fault from chance; raise --duration or --rate"
            )
        return check

    def _links(
        self, name: str, verb: str, figures: Callable[[Stretch], tuple[Expected, Floats]]
    ) -> Check:
        network = self._scenario.network
        every, floor = np.arange(len(network.links)), TOLERANCE * network.capacities_mbps

        def describe(link: int) -> str:
            return f"link {network.label(link)} {verb}"

        findings = []
        for stretch in self._stretches:
            (value, chance), measured = figures(stretch)
            findings.append(
                self._compare(stretch, every, value, measured, floor + chance, describe)
            )
        return self._check(name, "links", findings)

    def _trunks(self, name: str, which: str, chosen: Callable[[Stretch], Mask]) -> Iterator[Check]:
        def describe(demand: int) -> str:
            return f"trunk {self._scenario.demand(demand).name} delivered"

        findings = []
        for stretch in self._stretches:
            trunks = np.flatnonzero(chosen(stretch) & (stretch.packets.sent > 0))
            figures = stretch.predicted_mbps, stretch.delivered_mbps, trunk_tolerances_mbps(stretch)
            findings.append(self._compare(stretch, trunks, *figures, describe))
        if any(finding.compared for finding in findings):
            yield self._check(name, which, findings)

    def _compare(
        self,
        stretch: Stretch,
        among: Ints,
        predicted: Floats,
        measured: Floats,
        allowed: Floats,
        describe: Callable[[int], str],
    ) -> _Finding:
        excess, size = abs(measured - predicted) - allowed, self._size
        wrong = among[excess[among] > 0]
        when = f" from {stretch.start_s:.1f} s" if len(self._stretches) > 1 else ""
        problems = [
            f"{describe(n)} {measured[n] * size:.6g} Mbit/s{when}, "
            f"not {predicted[n] * size:.6g} ± {allowed[n] * size:.3g}"
            for n in wrong.tolist()
        ]
        return _Finding(len(among), problems, excess[wrong].sum() / stretch.frame_mbps)

    def _check(self, name: str, which: str, findings: Sequence[_Finding]) -> Check:
        compared = sum(finding.compared for finding in findings)
        problems = [problem for finding in findings for problem in finding.problems]
        what = f"{which} within the tolerance"
        what += f", over {len(findings)} periods" if len(findings) > 1 else ""
        check = Check.of(f"load: {name}", what, compared, compared - len(problems), problems)
        if problems and sum(finding.excess_packets for finding in findings) <= self._late:
            return check.doubted(f"the machine was too busy: it held up {self._late:,} packets")
        return check

    def _latency(self) -> Check:
        """A trunk is wrong if most of its packets are. Those with few are judged together."""
        name, size = "load: latency", len(self._scenario.demand_arrays)
        timed = map(np.concatenate, zip(*map(self._latency_errors_s, self._stretches), strict=True))
        demands, errors_s = timed
        if not len(demands):
            return Check.not_run(name, "no packet arrived")
        groups = np.where(np.bincount(demands)[demands] >= _LEAST_TIMED, demands, size)
        order = np.lexsort((errors_s, groups))
        found, firsts, counts = np.unique(groups[order], return_index=True, return_counts=True)
        medians_s = errors_s[order][firsts + counts // 2]

        def problem(group: int, error_s: float) -> str | None:
            who = f"trunk {self._scenario.demand(group).name}" if group < size else "small trunks"
            how = "longer" if error_s > 0 else "less"
            return f"{who}: packets took {abs(error_s) * 1e3:.1f} ms {how} than allowed"

        verdicts = [problem(g, e) if e else None for g, e in zip(found, medians_s, strict=True)]
        return Check.counting(name, "trunks with their links' delays, and bounded waits", verdicts)

    def _latency_errors_s(self, stretch: Stretch) -> tuple[Ints, Floats]:
        """For each packet that arrived, its demand, and how far outside its bounds it did."""
        packets, (crossing, links, _) = stretch.packets, stretch.packets.hops
        if not packets.arrived.any():
            return packets.demands[:0], packets.latencies_s[:0]
        delays_s = packets.along(stretch.routing.delays_s[links])
        allowed_s = np.maximum(LATENCY_TOLERANCE_S, LATENCY_TOLERANCE * delays_s)
        # A switch's time varies about what the links were shortened by, if they were long enough.
        quick_s, usual_s, slow_s = np.nanpercentile(
            self._switching_s[packets.serials], _SWITCH_PERCENTILES
        )
        made_up_s = np.minimum(stretch.routing.delays_s[links], self._run.shortened_s)
        slower_s = max(slow_s, self._run.shortened_s + slow_s - usual_s) - made_up_s
        waits_s = stretch.forecast.longest_waits_s(packets.demands[crossing], links)
        least_s = delays_s - allowed_s + quick_s + packets.along(quick_s - made_up_s)
        most_s = delays_s + allowed_s + slow_s + packets.along(slower_s + waits_s)
        errors_s = packets.latencies_s - np.clip(packets.latencies_s, least_s, most_s)
        return packets.demands[packets.arrived], errors_s[packets.arrived]


def trunk_tolerances_mbps(stretch: Stretch) -> Floats:
    return stretch.offered_mbps * np.minimum(TOLERANCE + stretch.forecast.shares.chance, 1)
