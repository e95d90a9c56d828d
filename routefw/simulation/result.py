"""What ``simulate`` returns, for programs and for people."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from routefw.model import Table
from routefw.model.result import Displayed
from routefw.simulation.replication import Experiment
from routefw.simulation.run_length import spoken
from routefw.simulation.statistics.estimates import Estimate
from routefw.simulation.statistics.summary import MEASURES, Statistics, plain
from routefw.simulation.statistics.tally import Tally
from routefw.simulation.traces.trace import Trace

_ROWS_SHOWN = 10
_PAIRS_LISTED = 25_000


class Simulation(Statistics, Displayed):
    """The statistics of a run, and the ``plan`` that it began with."""

    def __init__(self, experiment: Experiment, tallies: Sequence[Tally]) -> None:
        super().__init__(experiment.plan.scenario, experiment.length, tallies)
        self.plan, self._experiment = experiment.plan, experiment

    def __repr__(self) -> str:
        return f"<Simulation of {self.calls} calls: blocking {self.blocking}>"

    def trace(self) -> Trace:
        """The calls of the first replication, warm-up included, drawn again from the seed."""
        return Trace.join(self.plan.scenario, list(self._experiment.calls(0)))

    def to_json(self) -> dict[str, Any]:
        experiment = self._experiment
        return {
            "method": experiment.method.name,
            "options": dict(self.plan.options),
            "seed": experiment.seed,
            "loop": self._tallies[0].loop,
            **self.length.to_json(),
            "duration_s": self.duration_s,
            **self.summary(),
            "faults": [
                {"name": fault.name, "at_s": fault.at_s, "duration_s": fault.duration_s}
                for fault in experiment.faults
            ],
            "restore": experiment.restore,
            "pairs": [plain(pair) for pair in self.pairs[:_PAIRS_LISTED]],
            "link_utilization": self.link_utilization.tolist(),
        }

    def rows(self) -> Iterator[Mapping[str, Any]]:
        """A row for each pair of nodes."""
        for pair in self.pairs:
            yield pair._asdict() | {"blocking": pair.blocking.mean, "ci95": pair.blocking.ci95}

    def tables(self) -> list[Table]:
        tables = [self._overview()]
        if len(self.services) > 1:
            columns = "Service", "Calls", "Refused", "Blocking", "Worst pair", "Bandwidth denial"
            rows = [(name, *map(_cell, service)) for name, service in self.services.items()]
            tables.append(Table("Services", (*columns, "Carried, Mbit/s", "Revenue"), rows))
        if self.refused:
            refusing = (pair for pair in self.pairs if pair.refused)
            worst = [tuple(map(_cell, pair)) for pair in islice(refusing, _ROWS_SHOWN)]
            tables.append(
                Table("Worst pairs", ("From", "To", "Calls", "Refused", "Blocking"), worst)
            )
        if len(self.intervals) > 1 and self.refused:
            tables.append(self._worst_intervals())
        return tables

    def _overview(self) -> Table:
        experiment = self._experiment
        shown = ["calls", "refused", *MEASURES]
        shown += ["dropped", "rerouted"] if experiment.faults else []
        shown += ["restored"] if experiment.faults and experiment.restore else []
        shown += ["plan_changes"] if self.plan_changes else []
        rows = [(name, _cell(getattr(self, name))) for name in shown]
        if self.best_effort:
            rows += [(f"best_effort.{k}", _cell(v)) for k, v in self.best_effort._asdict().items()]
        source = "the replications" if len(self._tallies) > 1 else "batch means"
        note = f"{self.length}; seed {experiment.seed}. ± is the 95% interval, from {source}."
        title = f"{experiment.method.name} on {self.plan.scenario.name or 'the network'}"
        return Table(title, ("", ""), rows, note)

    def _worst_intervals(self) -> Table:
        worst = sorted(self.intervals, key=lambda interval: -interval.blocking.mean)[:_ROWS_SHOWN]
        rows = [(spoken(each.start_s), *map(_cell, each[2:])) for each in sorted(worst)]
        title = f"Per {spoken(self.length.interval_s)}"
        if len(rows) < len(self.intervals):
            title += f" (the worst {len(rows)} of {len(self.intervals):,})"
        return Table(title, ("From", "Calls", "Blocking", "Worst pair", "Bandwidth denial"), rows)


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, Estimate) else value
