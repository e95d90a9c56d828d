"""What each switch should hold, and the writes that get it there."""

import logging
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress

from routefw.controller.dataplane import Tally
from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import HEAR_LLDP, METER_IDS, Entries, Key
from routefw.controller.openflow.compiler.numbers import Numbers, Runs
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.compiler.update import Edit, edits
from routefw.controller.openflow.ryu.features import meter_ids
from routefw.controller.openflow.ryu.lag import Lags
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.ryu.writing import write

_log = logging.getLogger(__name__)

NOTHING = RuleSet()
PATIENCE_S = 1.0
"""A switch that lags by this much is given up, unless an apply is waiting for it."""
_HURRIED_S = 0.02
_LLDP_KEY = HEAR_LLDP.key


class Fabric:
    """Not safe across threads. A switch that is away is skipped, and repaired when it returns."""

    def __init__(self, switches: Mapping[int, Switch], settle_s: float) -> None:
        self.switches = switches
        self.lags = Lags(switches)
        self.numbers = Numbers(self._meter_ids)
        self.wanted: defaultdict[int, Entries] = defaultdict(dict)
        self.sent: Tally = Counter()
        """Every edit since the start."""
        self._settle_s = settle_s
        self._holders: defaultdict[int, Counter[Key]] = defaultdict(Counter)
        self._retiring: deque[tuple[float, RuleSet]] = deque()
        self._collecting = False
        self._pinned: dict[int, list[RuleSet]] = {}
        self._hurrying: list[None] = []

    def _meter_ids(self, dpid: int) -> Runs | None:
        switch = self.switches.get(dpid)
        if switch and 0 < switch.features.meters < METER_IDS[-1]:
            return meter_ids(switch.features, switch.foreign)
        return None

    @contextmanager
    def hurry(self) -> Iterator[None]:
        """Any thread may call it, to cut short the waits of whichever is writing."""
        self._hurrying.append(None)
        try:
            yield
        finally:
            self._hurrying.pop()

    def known(self, dpid: int) -> Switch | None:
        """The switch, if it is connected and its tables have been read."""
        switch = self.switches.get(dpid)
        return switch if switch and switch.tables is not None else None

    def adopt(self, rules: RuleSet) -> None:
        """Want rules that were installed before a restart."""
        self.hold(rules)
        self._want_edges(NOTHING, rules)

    def preview(self, old: RuleSet, new: RuleSet) -> Tally:
        """What a change and the ``collect`` after it would send."""
        tally: Tally = Counter()
        for dpid in old.switches() | new.switches():
            switch, wanted = self.known(dpid), new.on(dpid)
            present = switch.tables if switch and switch.tables else self.wanted[dpid]
            holders = self._holders[dpid]
            keys = wanted.keys() | {key for key in old.on(dpid) if holders[key] <= 1}
            taken = switch.features.adapted(wanted, keys) if switch else wanted
            tally.update(edit.verb for edit in edits(present, taken, keys))
        return tally

    def remove(self, rules: RuleSet) -> None:
        """Cannot fail: what a switch does not delete now, the next audit will."""
        self.move_back(rules, NOTHING)
        # Its meters are gone already, and a switch may have too few to let their ids rest.
        held = rules.numbers.by_name
        self.numbers.release({name: held.pop(name) for name in list(held) if name[0][1] == "meter"})
        self.retire(rules)

    def move_back(self, old: RuleSet, new: RuleSet) -> None:
        try:
            self.move_edges(old, new, {}, atomic=False)
        except SwitchError as error:
            _log.warning("%s; the next audit will try again", error)

    def move_edges(
        self,
        old: RuleSet,
        new: RuleSet,
        required: Mapping[int, str],
        *,
        atomic: bool,
        patient: bool = False,
    ) -> Tally:
        self._want_edges(old, new)
        keys = {
            dpid: old.edges.get(dpid, {}) | new.edges.get(dpid, {})
            for dpid in old.edges.keys() | new.edges.keys()
        }
        return self.push(keys, required, atomic=atomic, patient=patient)

    def _want_edges(self, old: RuleSet, new: RuleSet) -> None:
        for dpid, entries in old.edges.items():
            wanted = self.wanted[dpid]
            for key in entries:
                del wanted[key]
            wanted[_LLDP_KEY] = HEAR_LLDP
        for dpid, entries in new.edges.items():
            self.wanted[dpid].update(entries)

    def hold(self, rules: RuleSet) -> None:
        self.numbers.hold(rules.numbers.by_name)
        for dpid, entries in rules.paths.items():
            self.wanted[dpid].update(entries)
            holders = self._holders[dpid]
            for key in entries:
                holders[key] += 1

    def pin(self, dpid: int, *possible: RuleSet) -> None:
        """Keep the paths that a switch's edges may lead to, until it is back and repaired."""
        if dpid not in self._pinned:
            self._pinned[dpid] = list(possible)
            for rules in possible:
                self.hold(rules)

    def retire(self, rules: RuleSet) -> None:
        """Paths stay a while: a barrier covers neither a switch's cache nor packets in flight."""
        if rules is not NOTHING:
            self._retiring.append((time.monotonic() + self._settle_s, rules))

    @property
    def retiring(self) -> bool:
        return bool(self._retiring) or self._collecting

    def collect(self) -> None:
        """Delete the paths that have drained and that nothing else holds."""
        self._collecting = True
        try:
            with suppress(SwitchError):  # Whatever stays is a stray, and swept as one.
                self.push(self._drained(), {}, atomic=True)
        finally:
            self._collecting = False

    def _drained(self) -> dict[int, list[Key]]:
        unused: defaultdict[int, list[Key]] = defaultdict(list)
        while self._retiring and self._retiring[0][0] <= time.monotonic():
            _, rules = self._retiring.popleft()
            self.numbers.release(rules.numbers.by_name)
            for dpid, entries in rules.paths.items():
                holders = self._holders[dpid]
                for key in entries:
                    holders[key] -= 1
                    if not holders[key]:
                        del holders[key], self.wanted[dpid][key]
                        unused[dpid].append(key)
        return unused

    def repair(self, switch: Switch) -> Tally:
        """Add what a switch lacks and correct what differs. Deleting is left to ``sweep``."""
        wanted = self.wanted[switch.id]
        wanted[_LLDP_KEY] = HEAR_LLDP
        try:
            tally = self.push({switch.id: wanted}, {}, atomic=True)
        except SwitchError as error:
            switch.problem = str(error)
            raise
        switch.problem = ""
        if tally["add"]:
            switch.refilled_at = time.monotonic()
        if self.known(switch.id):
            for rules in self._pinned.pop(switch.id, ()):
                self.retire(rules)
        return tally

    def sweep(self) -> Tally:
        """Delete what is ours and not wanted: leftovers of a crash, or of a switch's absence."""
        strays = {
            dpid: tables.keys() - self.wanted[dpid].keys() - {_LLDP_KEY}
            for dpid, switch in list(self.switches.items())
            if (tables := switch.tables) is not None
        }
        return self.push(strays, {}, atomic=True)

    def push(
        self,
        keys: Mapping[int, Collection[Key]],
        required: Mapping[int, str],
        *,
        atomic: bool,
        patient: bool = False,
    ) -> Tally:
        """Make these entries as they are wanted. ``required`` names the switches that must."""

        def patience_s() -> float:
            return _HURRIED_S if self._hurrying else math.inf if patient else PATIENCE_S

        needed: dict[Switch, list[Edit]] = {}
        for dpid, own in keys.items():
            switch = self.switches.get(dpid)
            if switch and (tables := switch.tables) is not None:
                needed[switch] = edits(tables, switch.features.adapted(self.wanted[dpid], own), own)
            elif dpid in required:
                raise SwitchError(f'switch "{required[dpid]}" is not connected')
        tally = Counter([edit.verb for own in needed.values() for edit in own])
        if tally:
            self.sent.update(tally)
            write(needed, self.lags, patience_s, atomic=atomic, essential=required)
        return tally
