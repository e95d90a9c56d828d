"""Adds the stretches of a run up, at the scenario's own scale."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from routefw.model.arrays import Floats, sums
from routefw_emulation.checks.traffic import LinkTraffic, Period, Traffic, TrunkTraffic
from routefw_emulation.load.forecast import ratio
from routefw_emulation.load.judging import TOLERANCE, trunk_tolerances_mbps
from routefw_emulation.load.playing import Run
from routefw_emulation.load.stretches import Packets, Stretch


def summarise(run: Run, stretches: Sequence[Stretch], late_share: float) -> Traffic:
    summary, timetable = _Summary(run, stretches), run.timetable
    trunks = list(summary.trunks())
    return Traffic(
        offered_mbps=sum(trunk.offered_mbps for trunk in trunks),
        predicted_mbps=sum(trunk.predicted_mbps for trunk in trunks),
        delivered_mbps=sum(trunk.delivered_mbps for trunk in trunks),
        size_divisor=timetable.size,
        time_divisor=timetable.time,
        packets_per_s=float(timetable.packets_per_s),
        late_share=late_share,
        periods=list(map(summary.period, stretches)),
        links=list(summary.links()),
        trunks=trunks,
        decisions=run.decisions,
    )


class _Summary:
    def __init__(self, run: Run, stretches: Sequence[Stretch]) -> None:
        self._run, self._stretches = run, stretches
        self._scenario, self._size = run.routing.scenario, run.timetable.size

    def _mean(self, mbps: Callable[[Stretch], Floats]) -> Floats:
        lengths_s = [stretch.end_s - stretch.start_s for stretch in self._stretches]
        mean: Floats = np.average([mbps(stretch) for stretch in self._stretches], 0, lengths_s)
        return mean * self._size

    def period(self, stretch: Stretch) -> Period:
        rates = stretch.offered_mbps, stretch.predicted_mbps, stretch.delivered_mbps
        return Period(
            stretch.start_s,
            stretch.end_s,
            self._run.timetable.matrix(stretch.step),
            stretch.after,
            stretch.forecast.max_utilization,
            *(float(mbps.sum() * self._size) for mbps in rates),
        )

    def links(self) -> Iterator[LinkTraffic]:
        network, mean = self._scenario.network, self._mean
        capacities = self._run.timetable.scenario.network.capacities_mbps
        predicted, carried = (
            mean(lambda s: s.forecast.carried_mbps.value),
            mean(lambda s: s.carried_mbps),
        )
        excess, dropped = (
            mean(lambda s: s.forecast.dropped_mbps.value),
            mean(lambda s: s.dropped_mbps),
        )
        allowed = TOLERANCE * capacities + mean(lambda s: s.forecast.carried_mbps.chance)
        losses = ratio(excess, excess + predicted), ratio(dropped, dropped + carried)
        rows = np.transpose([capacities, predicted, carried, allowed, *losses]).tolist()
        return (LinkTraffic(link, network.label(link), *row) for link, row in enumerate(rows))

    def trunks(self) -> Iterator[TrunkTraffic]:
        mean, whole_run = self._mean, Packets(self._run, 0, self._run.end_s)
        offered, predicted = mean(lambda s: s.offered_mbps), mean(lambda s: s.predicted_mbps)
        rates = offered, predicted, mean(lambda s: s.delivered_mbps), mean(trunk_tolerances_mbps)
        latencies_s = (
            ratio(mean(lambda s: s.forecast.latency_s() * s.predicted_mbps), predicted),
            self._measured_latencies_s(),
        )
        for n, demand in enumerate(self._scenario.demands):
            yield TrunkTraffic(
                demand.name,
                *demand.key,
                float(rates[0][n]),
                float(rates[1][n]),
                float(rates[2][n]),
                float(rates[3][n]),
                float(latencies_s[0][n]) if predicted[n] else None,
                float(latencies_s[1][n]) or None,
                int(whole_run.sent[n]),
                int(whole_run.lost[n]),
            )

    def _measured_latencies_s(self) -> Floats:
        each = [stretch.packets for stretch in self._stretches]
        size = len(self._scenario.demand_arrays)
        total_s = np.sum([sums(p.demands, np.nan_to_num(p.latencies_s), size) for p in each], 0)
        return ratio(total_s, np.sum([packets.sent - packets.lost for packets in each], 0))
