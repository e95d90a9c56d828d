"""Keeps the switches as they should be: repairs, audits, and deletes what has drained."""

import logging
import threading
import time

from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.update import Tally
from routefw.controller.openflow.ryu.reading import read_features, read_tables
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.steps.state import Outcome, State
from routefw.controller.waiting import Wanted, holding


class Upkeep:
    def __init__(self, state: State) -> None:
        self._state = state
        self._auditing = threading.Lock()
        self._sweep_at: float | None = None

    @property
    def busy(self) -> bool:
        return self._state.fabric.retiring or bool(self._sweep_at and self._state.in_force)

    def take_on(self, switch: Switch) -> None:
        """Read a switch that has just connected, and repair the difference."""
        state = self._state
        node = state.in_force.layout.nodes.get(switch.id) if state.in_force else None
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
        state.events.add("switch-connected", switch.name, detail)

    def _repair(self, switch: Switch, outcome: Outcome) -> None:
        try:
            outcome.tally += self._state.fabric.repair(switch)
        except SwitchError as error:
            outcome.warnings.append(str(error))
            self._state.events.add("repair-failed", switch.name, str(error), logging.ERROR)

    def retry_repairs(self) -> None:
        """A switch that refused the old plan's rules may take the new one's."""
        with self._state.lock:
            for switch in list(self._state.fabric.switches.values()):
                if switch.problem:
                    self._repair(switch, Outcome())

    def tidy(self) -> None:
        """Delete retired paths and strays whose time has come."""
        if self.busy:
            with self._state.lock:
                self._state.fabric.collect()
                if self._sweep_at:
                    self._sweep()

    def _sweep(self) -> Tally:
        # With no plan of our own, rules with our cookie may be another database's.
        in_force, due = self._state.in_force, (self._sweep_at or 0) <= time.monotonic()
        if not (in_force and due) or self._state.topology.in_doubt(in_force.layout):
            return Tally()
        self._sweep_at = None
        try:
            return self._state.fabric.sweep()
        except SwitchError as error:
            self._state.events.add("repair-failed", "strays", str(error), logging.ERROR)
            return Tally()

    def audit(self, wanted: Wanted) -> Outcome:
        """Read every switch again, and undo whatever was done behind our back."""
        state, outcome = self._state, Outcome()
        with holding(self._auditing, wanted):
            for switch in list(state.fabric.switches.values()):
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
