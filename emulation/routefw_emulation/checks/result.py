"""What a run found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from routefw.model import Plan, Table
from routefw.model.result import Displayed
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.traffic import Traffic

if TYPE_CHECKING:
    from routefw_emulation.checks.statistics import Loads

_LINKS_SHOWN = 12
_PROBLEMS_SHOWN = 8


class Comparison(NamedTuple):
    """One quantity by the model, the simulator and the packets. ``None``: that one gives none."""

    quantity: str
    predicted: float | None
    simulated: float | None
    measured: float | None


class Matrix(NamedTuple):
    """The highest link utilization under one traffic matrix of a series."""

    time_s: float
    planned_max_utilization: float
    measured_max_utilization: float


class Disturbance(NamedTuple):
    """A fault or its repair, as continuous traffic felt it.

    ``recovery_s`` is the longest silence of a flow that came back, or ``None`` if those that fell
    silent could not. ``settled_s`` is the time until the controller had dealt with the event.
    """

    name: str
    packets_sent: int
    packets_lost: int
    recovery_s: float | None
    settled_s: float


@dataclass
class Emulation(Displayed):
    """The checks of a run, and the figures behind them."""

    plan: Plan
    backend: str
    encoding: str
    packets_sent: int = 0
    packets_received: int = 0
    """Fewer than were sent if probes went on refused calls, cut links or overloaded queues."""
    checks: list[Check] = field(default_factory=list)
    comparison: list[Comparison] = field(default_factory=list)
    loads: "Loads | None" = None
    matrices: list[Matrix] = field(default_factory=list)
    faults: list[Disturbance] = field(default_factory=list)
    replay: dict[str, float] | None = None
    notes: list[str] = field(default_factory=list)
    traffic: Traffic | None = None
    """What became of the load, if one was sent."""

    @property
    def verdict(self) -> str:
        """``passed``, ``failed``, or ``inconclusive`` if only the machine is in doubt."""
        statuses = {check.status for check in self.checks}
        return next((each for each in ("failed", "inconclusive") if each in statuses), "passed")

    @property
    def ok(self) -> bool:
        return self.verdict == "passed"

    @property
    def problems(self) -> list[str]:
        """Why the run did not pass."""
        failed = [f"{c.name}: {p}" for c in self.checks if c.status == "failed" for p in c.problems]
        doubts = (f"inconclusive: {c.reason}" for c in self.checks if c.status == "inconclusive")
        return [*failed, *dict.fromkeys(doubts)]

    def check(self, name: str) -> Check:
        """The check of that name. Raises ``KeyError`` if there is none."""
        return {check.name: check for check in self.checks}[name]

    def _not_run(self) -> list[Check]:
        return [check for check in self.checks if check.status == "not run"]

    def to_json(self) -> dict[str, Any]:
        skipped = self._not_run()
        return {
            "ok": self.ok,
            "verdict": self.verdict,
            "method": self.plan.method,
            "backend": self.backend,
            "encoding": self.encoding,
            "packets_sent": self.packets_sent,
            "packets_received": self.packets_received,
            "checks": [check.to_json() for check in self.checks if check.status != "not run"],
            "not_run": [{"name": c.name, "status": c.status, "reason": c.reason} for c in skipped],
            "comparison": [row._asdict() for row in self.comparison],
            "links": list(self._links()),
            "matrices": [matrix._asdict() for matrix in self.matrices],
            "faults": [fault._asdict() for fault in self.faults],
            "replay": self.replay,
            "traffic": self.traffic and self.traffic.to_json(),
            "notes": self.notes,
        }

    def _links(self) -> Iterator[dict[str, Any]]:
        network = self.plan.scenario.network
        for link, mbps in zip(network.links, zip(*self.loads or (), strict=True), strict=False):
            yield {
                "id": link.id,
                "name": network.label(link.id),
                "capacity_mbps": link.capacity_mbps,
                "planned_mbps": float(mbps[0]),
                "measured_mbps": float(mbps[1]),
                "tolerance_mbps": float(mbps[2]),
            }

    def rows(self) -> Iterator[dict[str, Any]]:
        for check in self.checks:
            yield check.to_json() | {"problems": "; ".join(check.problems)}

    def tables(self) -> list[Table]:
        tables = [
            *(self.traffic.tables() if self.traffic else self._probe_tables()),
            Table("Faults", ("event", "sent", "lost", "recovery, s", "settled, s"), self.faults),
            Table("Side by side", Comparison._fields, self.comparison),
            Table("Notes", ("",), [(note,) for note in self.notes]),
            self._check_table(),
            self._problem_table(),
        ]
        summary = (
            f"Method {self.plan.method}, backend {self.backend}, encoding {self.encoding}: "
            f"{self.packets_sent:,} packets sent, {self.packets_received:,} received."
        )
        if self.traffic:
            summary += f" {self.traffic.sentence()}"
        if not self.packets_sent and (skipped := self._not_run()):
            summary += f" Not run: {', '.join(check.name for check in skipped)}."
        verdict = Table(f"Verdict: {self.verdict}", (), (), summary)
        return [*(table for table in tables if table.rows), verdict]

    def _probe_tables(self) -> list[Table]:
        columns = "at, s", "planned max utilization", "measured"
        return [self._link_table(), Table("Matrices", columns, self.matrices)]

    def _link_table(self) -> Table:
        links = sorted(self._links(), key=lambda row: -row["planned_mbps"] / row["capacity_mbps"])
        rows = [tuple(row.values())[1:] for row in links[:_LINKS_SHOWN]]
        columns = ("link", "capacity", "planned", "measured", "tolerance")
        note = f"The {len(rows)} busiest of {len(links)} links." if len(rows) < len(links) else ""
        return Table("Link loads, Mbit/s", columns, rows, note)

    def _check_table(self) -> Table:
        rows = [(c.name, c.status, c.expected, c.measured, c.what or c.reason) for c in self.checks]
        return Table("Checks", ("check", "result", "expected", "measured", ""), rows)

    def _problem_table(self) -> Table:
        rows = []
        for check in self.checks:
            problems = [check.reason] if check.status == "inconclusive" else list(check.problems)
            if len(problems) > _PROBLEMS_SHOWN:
                problems[_PROBLEMS_SHOWN:] = ["and more, which --json lists"]
            rows += [(check.name, problem) for problem in problems]
        return Table("Problems", ("check", "problem"), rows)
