"""Adds up the counters of one switch's ingress rules, by trunk.

A rule counts a packet before its meter sees it, and keeps its count when it is overwritten. So a
reroute disturbs nothing. A connection's rule reports its last count when it is deleted.
"""

import math
import struct
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from routefw.controller.dataplane import Offered
from routefw.controller.openflow.compiler.entries import INGRESS, Key
from routefw.controller.openflow.ryu import decoding
from routefw.model import DemandKey

_RECORD = struct.Struct("!H10xH18xQQ2xH")
_REMOVAL = struct.Struct("!8xHxB12xQQ2xH")
_FAREWELL_S = 5.0
"""How long a deleted rule's last count is waited for."""


@dataclass(slots=True)
class _Rule:
    trunk: DemandKey
    is_connection: bool = False
    added_at: float = 0.0
    deleted: bool = False
    packets: int = 0
    bytes: int = 0


class Ingress:
    """Its totals grow a step at each reading. A step that cannot be trusted is left out whole."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._connections: dict[Key, _Rule] = {}
        self._deleted: deque[tuple[float, Key, _Rule]] = deque()
        self._planned: Mapping[Key, DemandKey] = {}
        self._vpns = 0
        self._rules: dict[tuple[int, bytes], _Rule] = {}
        """By priority and match as the switch spells it, which saves decoding them each time."""
        self._rows: dict[DemandKey, int] = {}
        self._step: tuple[list[int], list[int], list[int]] = [], [], []
        self._begun_at = self._counted_at = -math.inf
        self._met = 0
        self._restarted = True
        self.offered = Offered([], np.zeros((0, 3), np.int64), 0.0, fresh=False)

    def connect(self, rules: Mapping[Key, DemandKey]) -> None:
        """A connection that moves keeps its rules, and their counts."""
        with self._lock:
            for key in rules.keys() - self._connections.keys():
                self._connections[key] = _Rule(rules[key], True, time.monotonic())

    def disconnect(self, keys: Iterable[Key]) -> None:
        """Call it before the rules are deleted."""
        with self._lock:
            now = time.monotonic()
            while self._deleted and self._deleted[0][0] < now - _FAREWELL_S:
                self._deleted.popleft()
            for key in keys:
                if rule := self._connections.pop(key, None):
                    rule.deleted = True
                    self._deleted.append((now, key, rule))

    def hear_removal(self, body: bytes) -> None:
        priority, table, packets, size, match_bytes = _REMOVAL.unpack_from(body)
        key = table, priority, decoding.match(body[_REMOVAL.size : 40 + match_bytes])
        with self._lock:
            for position, (_, deleted, rule) in enumerate(self._deleted):
                if deleted == key:
                    del self._deleted[position]
                    if size > rule.bytes:
                        self._credit(rule, packets, size)
                    return

    def follow(self, planned: Mapping[Key, DemandKey]) -> None:
        """With other trunks, packets count under other names, so the totals begin again."""
        if planned is not self._planned and planned != self._planned:
            with self._lock:
                self._rows, self._step, self._restarted = {}, ([], [], []), True
                self._rules, self._vpns = {}, len({vpn for *_, vpn in planned.values()})
                self.offered = Offered([], np.zeros((0, 3), np.int64), 0.0, fresh=False)
                for trunk in planned.values():
                    self._row(trunk)
                self._end_step(0.0, fresh=False)
        self._planned = planned

    @property
    def is_used(self) -> bool:
        return bool(self._planned or self._connections or self._rows)

    @property
    def _size(self) -> int:
        return len(self._planned) + len(self._connections)

    def pieces(self, most_rules: int) -> int:
        """Into how many parts, a power of two, its VPNs should be divided for reading."""
        return 1 << max(min(math.ceil(self._size / most_rules), self._vpns) - 1, 0).bit_length()

    def begin(self, refilled_at: float) -> None:
        """Start a reading. ``refilled_at`` is when the switch last had to be given lost rules."""
        self._restarted |= refilled_at > self._begun_at
        self._begun_at, self._met = time.monotonic(), 0
        if len(self._rules) > 2 * self._size + 1000:
            self._rules = {name: rule for name, rule in self._rules.items() if not rule.deleted}

    def take(self, records: bytes) -> int:
        """Count a list of flows with their counters. Returns the sum of their packets."""
        rules, unpack, start, total = self._rules, _RECORD.unpack_from, 0, 0
        with self._lock:
            while start < len(records):
                length, priority, packets, size, match_bytes = unpack(records, start)
                if length < _RECORD.size:
                    raise ValueError(f"a flow of {length} bytes")
                name = priority, records[start + _RECORD.size : start + 48 + match_bytes]
                start, total = start + length, total + packets
                rule = rules.get(name)
                if (rule is None or rule.deleted) and not (rule := self._identify(name)):
                    continue
                self._met += not rule.is_connection
                if size != rule.bytes:
                    self._restarted |= size < rule.bytes
                    self._credit(rule, packets, size)
        return total

    def _identify(self, name: tuple[int, bytes]) -> _Rule | None:
        key = INGRESS, name[0], decoding.match(name[1])
        rule = _Rule(self._planned[key]) if key in self._planned else self._connections.get(key)
        # What was asked before a connection came may tell of an earlier one with its match.
        if rule is None or rule.added_at > self._begun_at:
            return None
        self._rules[name] = rule
        return rule

    def _credit(self, rule: _Rule, packets: int, size: int) -> None:
        row, (all_packets, all_bytes, connection_bytes) = self._row(rule.trunk), self._step
        all_packets[row] += packets - rule.packets
        all_bytes[row] += size - rule.bytes
        if rule.is_connection:
            connection_bytes[row] += size - rule.bytes
        rule.packets, rule.bytes = packets, size

    def _row(self, trunk: DemandKey) -> int:
        if trunk not in self._rows:
            self._rows[trunk] = len(self._rows)
            self.offered.trunks.append(trunk)
            for column in self._step:
                column.append(0)
        return self._rows[trunk]

    def finish(self, counted_at: float) -> None:
        """End a reading, whose counters were right at this time."""
        with self._lock:
            lacking = self._met < len(self._planned)
            trusted = not (self._restarted or lacking)
            self._end_step(counted_at - self._counted_at if trusted else 0.0, fresh=not lacking)
            self._counted_at, self._restarted = counted_at, lacking

    def _end_step(self, seconds: float, *, fresh: bool) -> None:
        trunks, before, counted_s, _ = self.offered
        counts = np.zeros((len(trunks), 3), np.int64)
        counts[: len(before)] = before
        if seconds:
            counts += np.array(self._step, np.int64).T
        self._step = [0] * len(trunks), [0] * len(trunks), [0] * len(trunks)
        self.offered = Offered(trunks, counts, counted_s + seconds, fresh)
