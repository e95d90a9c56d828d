"""What a run under load found. Rates are at the scenario's own scale, and times the run's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from routefw.model import Table

_ROWS_SHOWN = 12


class LinkTraffic(NamedTuple):
    """What a link carried, and the part of what reached it that its queue dropped."""

    id: int
    name: str
    capacity_mbps: float
    predicted_mbps: float
    measured_mbps: float
    tolerance_mbps: float
    predicted_loss: float
    measured_loss: float


class TrunkTraffic(NamedTuple):
    """What arrived of one demand. The two counts are of the whole run, with its faults."""

    name: str
    source: str
    target: str
    service: str
    vpn: str | None
    offered_mbps: float
    predicted_mbps: float
    delivered_mbps: float
    tolerance_mbps: float
    predicted_latency_s: float | None
    measured_latency_s: float | None
    packets_sent: int
    packets_lost: int


class Period(NamedTuple):
    """A time with one matrix and one routing. The utilization is the model's, before any loss."""

    start_s: float
    end_s: float
    matrix: int | None
    after: str
    max_utilization: float
    offered_mbps: float
    predicted_mbps: float
    delivered_mbps: float


class Adaptation(NamedTuple):
    """What the controller decided at the end of an interval, and why."""

    time_s: float
    outcome: str
    """``adapted``, ``kept``, or ``failed`` if the method did."""
    reason: str


@dataclass(frozen=True)
class Traffic:
    """The rates are means over ``periods``, which leave out the moments in which routes change."""

    offered_mbps: float
    predicted_mbps: float
    delivered_mbps: float
    size_divisor: float
    time_divisor: float
    packets_per_s: float
    late_share: float
    """The part of the packets that were sent while the machine was holding some up."""
    periods: list[Period]
    links: list[LinkTraffic]
    trunks: list[TrunkTraffic]
    decisions: list[Adaptation]

    def to_json(self) -> dict[str, Any]:
        return {
            name: [row._asdict() for row in value] if isinstance(value, list) else value
            for name, value in vars(self).items()
        }

    def sentence(self) -> str:
        delivered = _percent(self.delivered_mbps, self.offered_mbps)
        predicted = _percent(self.predicted_mbps, self.offered_mbps)
        return f"Under load {delivered} of the traffic arrived; the model says {predicted}."

    def tables(self) -> list[Table]:
        decisions = [(round(time_s, 1), *rest) for time_s, *rest in self.decisions]
        return [
            self._link_table(),
            self._trunk_table(),
            self._timeline(),
            Table("The controller's decisions", ("at, s", "plan", "reason"), decisions),
        ]

    def _timeline(self) -> Table:
        rows: list[tuple[Any, ...]] = [
            (
                f"{period.start_s:.1f} to {period.end_s:.1f}",
                period.after or "start",
                period.matrix,
                period.max_utilization,
                _percent(period.predicted_mbps, period.offered_mbps),
                _percent(period.delivered_mbps, period.offered_mbps),
            )
            for period in self.periods
        ]
        columns: Sequence[str] = (
            "time, s",
            "after",
            "matrix",
            "max utilization",
            "model",
            "delivered",
        )
        if self.periods[0].matrix is None:
            columns, *rows = ((*row[:2], *row[3:]) for row in (columns, *rows))
        return Table("Timeline", columns, rows if len(rows) > 1 else ())

    def _link_table(self) -> Table:
        links = sorted(
            self.links, key=lambda x: (-x.measured_loss, -x.measured_mbps / x.capacity_mbps)
        )
        rows = [
            (*link[1:5], f"{link.predicted_loss:.1%}", f"{link.measured_loss:.1%}")
            for link in links[:_ROWS_SHOWN]
        ]
        columns = "link", "capacity", "model", "carried", "model's loss", "loss"
        return Table("Links under load, Mbit/s", columns, rows, _few(links, "busiest", "links"))

    def _trunk_table(self) -> Table:
        trunks = sorted(
            self.trunks, key=lambda x: (x.delivered_mbps - x.offered_mbps, -x.offered_mbps)
        )
        rows = [
            (trunk.name, *trunk[5:8], _ms(trunk.predicted_latency_s), _ms(trunk.measured_latency_s))
            for trunk in trunks[:_ROWS_SHOWN]
        ]
        columns = "trunk", "offered", "model", "delivered", "model's ms", "ms"
        return Table(
            "Trunks under load, Mbit/s", columns, rows, _few(trunks, "worst hit", "trunks")
        )


def _few(rows: list[Any], which: str, what: str) -> str:
    return f"The {_ROWS_SHOWN} {which} of {len(rows):,} {what}." if len(rows) > _ROWS_SHOWN else ""


def _percent(part: float, whole: float) -> str:
    return f"{part / whole if whole else 1:.2%}"


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1000, 1)
