"""Saves measured traffic in the files that the other commands read."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from routefw.api.v1.controller_pb2 import Traffic
from routefw.formats import convert, write_atomically
from routefw.formats.text.output import csv_bytes
from routefw.model import Demand, DemandKey, InputError, Scenario

_COLUMNS = "source", "target", "mbps", "service", "vpn", "duplex"
_SCENARIOS = ".yaml", ".yml", ".json"
_IDLE_MBPS = 1e-6
"""A reader drops a demand of 0, and a plan would then have no route for it."""


class Recording:
    """A series grows by a whole matrix at a time, so it can be read whenever it is stopped."""

    def __init__(self, path: Path, *, series: bool) -> None:
        self._path, self._series, self._begun = path, series, False
        self._is_scenario = path.suffix.lower() in _SCENARIOS
        if self._is_scenario and series:
            raise InputError(f"{path}: a series is recorded as a table; name a .csv file")
        if not self._is_scenario and path.suffix.lower() not in (".csv", ".txt", ""):
            raise InputError(f"{path}: name a .csv file for demands, or .yaml for a scenario")

    def add(self, traffic: Traffic, in_force: Callable[[], Scenario]) -> None:
        rows = _demands(traffic)
        if self._is_scenario:
            scenario = in_force()
            known = {d.key: d for d in scenario.demands}
            for key, row in rows.items():
                if row["mbps"] is not None:
                    row["mbps"] = row["mbps"] or _IDLE_MBPS
                    known[key] = Demand(**row)
            convert(scenario.replace(demands=known.values(), assumptions=()), self._path)
        elif self._series:
            began = datetime.fromtimestamp(traffic.time_s - traffic.interval_s, UTC)
            time = {"time": began.isoformat(timespec="milliseconds")}
            self._append(csv_bytes((row | time for row in rows.values()), ("time", *_COLUMNS)))
        else:
            write_atomically(self._path, csv_bytes(rows.values(), _COLUMNS))

    def _append(self, table: bytes) -> None:
        if not self._begun:
            write_atomically(self._path, table)
            self._begun = True
            return
        try:
            with self._path.open("ab") as file:
                file.write(table.partition(b"\n")[2])
        except OSError as error:
            raise InputError(f"{self._path}: cannot write: {error.strerror}") from None


def _demands(traffic: Traffic) -> dict[DemandKey, dict[str, Any]]:
    """In order of priority, which a reader takes from the rows. A duplex one has its busier way."""
    ranks = {service: rank for rank, service in enumerate(traffic.services)}
    rows: dict[DemandKey, dict[str, Any]] = {}
    for way in sorted(traffic.demands, key=lambda way: ranks.get(way.service, len(ranks))):
        source, target = (way.target, way.source) if way.way_back else (way.source, way.target)
        key = source, target, way.service, way.vpn if way.HasField("vpn") else None
        named = dict(zip(("source", "target", "service", "vpn"), key, strict=True))
        row = rows.setdefault(key, {**named, "mbps": None, "duplex": False})
        row["duplex"] |= way.way_back
        if way.HasField("mbps"):
            row["mbps"] = max(float(f"{way.mbps:.6g}"), row["mbps"] or 0.0)
    return rows
