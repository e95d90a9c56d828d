"""Call traces as CSV, with a row for each call."""

import logging
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from routefw import formats
from routefw.formats.text.names import by_folded_name, folded
from routefw.formats.text.table import Row
from routefw.model import Demand, DemandKey, InputError, Scenario, unknown
from routefw.simulation.traces.trace import Trace

_log = logging.getLogger(__name__)

_COLUMNS = {
    "time": ("start", "start time", "arrival", "arrival time", "timestamp"),
    "holding": ("holding time", "duration"),
    "source": ("src", "from", "origin", "ingress"),
    "target": ("dst", "dest", "destination", "to", "egress"),
    "service": ("class",),
    "vpn": (),
    "bandwidth": ("effective", "effective bandwidth", "rate", "bw"),
    "mean": ("mean bandwidth", "mean rate"),
}
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d|.*:")
_DATES_FROM_S = 1e8
"""A first call later than this, three years, is taken to be dated from 1970."""


def write_trace(trace: Trace, path: str | os.PathLike[str]) -> None:
    """Write every digit, so that reading the file gives the same calls."""
    formats.write_csv(path, _rows(trace))


def _rows(trace: Trace) -> Iterator[dict[str, Any]]:
    for block in trace.blocks():
        for time_s, holding_s, position, effective_mbps, mean_mbps in zip(
            *(column.tolist() for column in block.columns), strict=True
        ):
            demand = trace.scenario.demands[position]
            yield {
                "time_s": time_s,
                "holding_s": holding_s,
                "source": demand.source,
                "target": demand.target,
                "service": demand.service,
                "vpn": demand.vpn,
                "bandwidth_mbps": effective_mbps,
                "mean_mbps": mean_mbps,
            }


def read_trace(
    path: str | os.PathLike[str],
    scenario: Scenario,
    *,
    charset: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
) -> Trace:
    """Read calls for a scenario, in any order.

    Calls that match none of its demands get new ones, with the load that they offer. So make the
    plan for the ``scenario`` of the result.
    """
    reader = _Reader(scenario)
    required = ("time", "holding", "source", "target")
    rows = formats.read_table(
        path, _COLUMNS, required=required, charset=charset, decimal=decimal, unit=unit
    )
    calls = np.fromiter(map(reader.call, rows), np.dtype((float, 5)))
    if not len(calls):
        raise InputError(f"{path}: the trace has no calls")
    time_s, holding_s, demand, effective, mean = calls[calls[:, 0].argsort(kind="stable")].T.copy()
    if time_s[0] > _DATES_FROM_S:
        time_s -= time_s[0]
    elif time_s[0] > 3600 + time_s[-1] - time_s[0]:
        _log.warning(
            "%s: the first call comes only after %g s. Times count from the start of the run; "
            'if they are a spreadsheet\'s days, head the column "time (d)"',
            *(path, time_s[0]),
        )
    demand = demand.astype(np.int64)
    offered_mbps = np.bincount(demand, effective * holding_s) / (
        max(time_s[-1], holding_s.mean()) or 1
    )
    added = [replace(d, mbps=float(offered_mbps[reader.positions[d.key]])) for d in reader.added]
    scenario = replace(scenario, demands=(*scenario.demands, *added)) if added else scenario
    return Trace(scenario, time_s, holding_s, demand, effective, mean)


class _Names:
    """Finds a name whatever its letter case or spacing, unless that could mean two."""

    def __init__(self, kind: str, known: Collection[str]) -> None:
        self._kind, self.known = kind, known
        self._by_folded = by_folded_name(known)

    def find(self, row: Row, text: str) -> str:
        if name := text if text in self.known else self._by_folded.get(folded(text)):
            return name
        raise row.error(unknown(self._kind, text, self.known))


class _Reader:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        services = [service.name for service in scenario.services if not service.connectionless]
        self._services, self._only_service = _Names("service with calls", services), ""
        if len(services) == 1:
            self._only_service = services[0]
        self._nodes = _Names("node", scenario.network.index)
        self._duplex = {demand.service for demand in scenario.demands if demand.duplex}
        self.positions: dict[DemandKey, int] = {}
        self.added: list[Demand] = []
        for position, demand in enumerate(scenario.demands):
            self._list(demand, position)

    def _list(self, demand: Demand, position: int) -> None:
        self.positions[demand.key] = position
        if demand.duplex:
            self.positions.setdefault((demand.target, demand.source, *demand.key[2:]), position)

    def call(self, row: Row) -> tuple[float, ...]:
        source, target = (self._nodes.find(row, row.text(end)) for end in ("source", "target"))
        if not (service := row.text("service") or self._only_service):
            raise row.error(f"name the call's service: {', '.join(self._services.known)}")
        service = self._services.find(row, service)
        key = source, target, service, row.text("vpn") or None
        if key not in self.positions:
            if source == target:
                raise row.error(f'the call starts and ends at "{source}"')
            self.added.append(Demand(source, target, 0.0, *key[2:], service in self._duplex))
            self._list(self.added[-1], len(self._scenario.demands) + len(self.added) - 1)
        holding_s = row.duration("holding") or 0.0
        return _time_s(row), holding_s, self.positions[key], *self._mbps(row, service)

    def _mbps(self, row: Row, service: str) -> tuple[float, float]:
        usual, effective, mean = (
            self._scenario.calls(service),
            row.rate("bandwidth"),
            row.rate("mean"),
        )
        if effective is None:
            effective = usual.effective_mbps
        if mean is None:
            mean = effective * min(usual.mean_mbps / usual.effective_mbps, 1)
        if not 1e-6 <= effective < 1e12:
            raise row.error(f"a call cannot have a bandwidth of {effective:g} Mbit/s")
        if mean > effective:
            raise row.error(f"the mean, {mean:g} Mbit/s, is above the bandwidth, {effective:g}")
        return effective, mean


def _time_s(row: Row) -> float:
    """A duration from the start, or a date and time in ISO 8601, by default in UTC."""
    text = row.text("time")
    if not _DATE.match(text):
        return row.duration("time") or 0.0
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise row.error(f'"{text:.40}" is not a time such as 90s or 2025-03-01 08:30:00') from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
