"""Keeps the switches as they should be: repairs, audits, and deletes what has drained."""

import logging
import threading
import time

from routefw.controller.dataplane import Outcome, Tally
from routefw.controller.errors import SwitchError
from routefw.controller.openflow.fabric import PATIENCE_S, Fabric
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.reading import read_features, read_tables
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.topology import Topology
from routefw.controller.steps.state import State
from routefw.controller.waiting import Wanted, holding

_BEATS_PER_TIMEOUT = 30
_BEATS_PER_SECOND = 200
"""Over all switches, so that a large network is asked less often."""


class Upkeep:
    def __init__(self, state: State, fabric: Fabric, topology: Topology) -> None:
        self._state = state
        self._fabric = fabric
        self._topology = topology
        self._taking_on: set[Switch] = set()
        self._reported: set[Switch] = set()
        self._auditing = threading.Lock()
        self._sweep_at: float | None = None

    @property
    def busy(self) -> bool:
        sweeping = self._sweep_at and self._state.switch_intent
        return bool(self._taking_on or self._fabric.retiring or sweeping)

    def beat(self) -> None:
        """Ask each idle switch for a sign of life, give up the silent, and take back the rest."""
        state, switches = self._state, list(self._fabric.switches.values())
        interval_s = max(
            state.settings.switch_timeout_s / _BEATS_PER_TIMEOUT, len(switches) / _BEATS_PER_SECOND
        )
        for switch in switches:
            # Under the lock, it is for the writer to say how long it will wait.
            if self._is_silent(switch) and state.lock.acquire(blocking=False):
                switch.give_up()
                state.lock.release()
            if switch.suspect and switch not in self._reported:
                state.events.add("switch-silent", switch.name, level=logging.WARNING)
                self._reported.add(switch)
            if not switch.is_idle:
                continue
            if switch.suspect and switch.answer_s < PATIENCE_S and switch not in self._taking_on:
                switch.suspect = False
                self.take_on(switch, "switch-answering")
            elif switch.suspect or time.monotonic() - switch.heard_at > interval_s:
                switch.ask([])
        self._reported.intersection_update(switch for switch in switches if switch.suspect)

    def _is_silent(self, switch: Switch) -> bool:
        return switch.tables is not None and self._fabric.lags.lag_s(switch) > PATIENCE_S

    def take_on(self, switch: Switch, event: str) -> None:
        """In the background, read a switch that is new or is back, and repair the difference."""

        def run() -> None:
            try:
                self._take_on(switch, event)
            finally:
                self._taking_on.discard(switch)

        self._taking_on.add(switch)
        threading.Thread(target=run, daemon=True).start()

    def _take_on(self, switch: Switch, event: str) -> None:
        state, intent = self._state, self._state.switch_intent
        node = intent.layout.nodes.get(switch.id) if intent else None
        switch.name = f'"{node}"' if node else f"{switch.id:016x}"
        try:
            switch.features = read_features(switch)
            tables = read_tables(switch)
        except Exception as error:  # Whatever has connected may answer with anything.
            state.events.add("switch-failed", switch.name, str(error), logging.ERROR)
            switch.disconnect()
            return
        found, outcome = len(tables), Outcome()
        with state.lock:
            switch.tables = tables
            # Another switch's ingress may use what is stray here, until it too is repaired.
            self._sweep_at = time.monotonic() + state.settings.settle_s
            self._repair(switch, outcome)
        detail = f"{found} entries found, {outcome.tally.total()} repaired"
        state.events.add(event, switch.name, detail)
        state.healing_owed.set()
        state.stirred.set()

    def _repair(self, switch: Switch, outcome: Outcome) -> None:
        if switch.features.extensions:
            switch.tell(wire.MATCH_FIRST_FRAGMENTS)
        try:
            outcome.tally += self._fabric.repair(switch)
        except SwitchError as error:
            outcome.warnings.append(str(error))
            self._state.events.add("repair-failed", switch.name, str(error), logging.ERROR)

    def retry_repairs(self) -> None:
        """A switch that refused the old plan's rules may take the new one's."""
        for switch in list(self._fabric.switches.values()):
            if switch.problem:
                with self._state.lock:
                    self._repair(switch, Outcome())

    def tidy(self) -> None:
        """Delete retired paths and strays whose time has come."""
        if self._fabric.retiring or (self._sweep_at and self._state.switch_intent):
            with self._state.lock:
                self._fabric.collect()
                if self._sweep_at:
                    self._sweep()

    def _sweep(self) -> Tally:
        # With no plan of our own, rules with our cookie may be another database's.
        intent, due = self._state.switch_intent, (self._sweep_at or 0) <= time.monotonic()
        if not (intent and due) or self._topology.in_doubt(intent.layout):
            return Tally()
        try:
            return self._fabric.sweep()
        except SwitchError as error:
            self._state.events.add("repair-failed", "strays", str(error), logging.ERROR)
            return Tally()
        finally:
            self._sweep_at = None

    def audit(self, wanted: Wanted) -> Outcome:
        """Read every switch again, and undo whatever was done behind our back."""
        state, outcome = self._state, Outcome()
        with holding(self._auditing, wanted):
            for switch in list(self._fabric.switches.values()):
                try:
                    self._reread(switch, outcome)
                except SwitchError as error:
                    outcome.warnings.append(str(error))
            with state.lock:
                outcome.tally += self._sweep()
        if outcome.tally:
            detail = ", ".join(f"{verb} {count}" for verb, count in outcome.tally.items())
            state.events.add("repaired", "by the audit", detail, logging.WARNING)
        return outcome

    def _reread(self, switch: Switch, outcome: Outcome) -> None:
        """Reading is slow, so it is done without the lock, and edits made meanwhile are kept."""
        if switch.suspect:
            raise SwitchError(f"switch {switch.name} does not answer")
        if switch.tables is None:
            return
        edited = switch.edited = set()
        try:
            tables = read_tables(switch)
            with self._state.lock:
                if (believed := switch.tables) is None:
                    return
                switch.tables = {key: tables[key] for key in tables.keys() - edited}
                switch.tables.update({key: believed[key] for key in edited & believed.keys()})
                self._repair(switch, outcome)
        finally:
            switch.edited = None
