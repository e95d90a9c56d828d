"""What each switch should hold, and the make-before-break moves that get it there."""

import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import HEAR_LLDP, Entries, Key
from routefw.controller.openflow.compiler.numbers import Numbers
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.compiler.update import Edit, Tally, Verb, edits
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.ryu.writing import write

_log = logging.getLogger(__name__)

NOTHING = RuleSet()
_LLDP_KEY = HEAR_LLDP.key


class Fabric:
    """Not safe across threads. A switch that is away is skipped, and repaired when it returns."""

    def __init__(self, switches: Mapping[int, Switch], settle_s: float) -> None:
        self.switches = switches
        self.numbers = Numbers()
        self.wanted: defaultdict[int, Entries] = defaultdict(dict)
        self.sent: Tally = Counter()
        """Every edit since the start."""
        self._settle_s = settle_s
        self._holders: defaultdict[int, Counter[Key]] = defaultdict(Counter)
        self._retiring: deque[tuple[float, RuleSet]] = deque()
        self._pinned: dict[int, RuleSet] = {}

    def known(self, dpid: int) -> Switch | None:
        """The switch, if it is connected and its tables have been read."""
        switch = self.switches.get(dpid)
        return switch if switch and switch.tables is not None else None

    def adopt(self, rules: RuleSet) -> None:
        """Want rules that were installed before a restart."""
        self._hold(rules)
        self._want_edges(NOTHING, rules)

    def replace(
        self,
        old: RuleSet,
        new: RuleSet,
        *,
        commit: Callable[[], None],
        undo: Callable[[], None],
        required: Mapping[int, str],
        atomic: bool = True,
    ) -> list[Verb]:
        """Lay the new paths, ``commit``, move the edges, and leave the old paths to drain.

        On any failure the edges move back, and it is the new paths that are retired. A switch in
        ``required``, which gives their names, fails the change by being away.
        """
        self._hold(new)
        try:
            sent = self._push(new.paths, required, atomic)
            commit()
        except BaseException:
            self.retire(new)
            raise
        try:
            sent += self._move_edges(old, new, required, atomic)
        except BaseException:
            self._move_back(new, old)
            self.retire(new)
            undo()
            raise
        self.retire(old)
        return sent

    def preview(self, old: RuleSet, new: RuleSet) -> Tally:
        """What ``replace`` and the ``collect`` after it would send."""
        tally: Tally = Counter()
        for dpid in old.switches() | new.switches():
            switch, wanted = self.known(dpid), new.on(dpid)
            present = switch.tables if switch and switch.tables else self.wanted[dpid]
            holders = self._holders[dpid]
            keys = wanted.keys() | {key for key in old.on(dpid) if holders[key] <= 1}
            tally.update(edit.verb for edit in edits(present, wanted, keys))
        return tally

    def remove(self, rules: RuleSet) -> None:
        """Cannot fail: what a switch does not delete now, the next audit will."""
        self._move_back(rules, NOTHING)
        self.retire(rules)

    def _move_back(self, old: RuleSet, new: RuleSet) -> None:
        try:
            self._move_edges(old, new, {}, atomic=False)
        except SwitchError as error:
            _log.warning("%s; the next audit will try again", error)

    def _move_edges(
        self, old: RuleSet, new: RuleSet, required: Mapping[int, str], atomic: bool
    ) -> list[Verb]:
        self._want_edges(old, new)
        keys = {
            dpid: old.edges.get(dpid, {}) | new.edges.get(dpid, {})
            for dpid in old.edges.keys() | new.edges.keys()
        }
        return self._push(keys, required, atomic)

    def _want_edges(self, old: RuleSet, new: RuleSet) -> None:
        for dpid, entries in old.edges.items():
            wanted = self.wanted[dpid]
            for key in entries:
                del wanted[key]
            wanted[_LLDP_KEY] = HEAR_LLDP
        for dpid, entries in new.edges.items():
            self.wanted[dpid].update(entries)

    def _hold(self, rules: RuleSet) -> None:
        self.numbers.hold(rules.numbers.by_name)
        for dpid, entries in rules.paths.items():
            self.wanted[dpid].update(entries)
            holders = self._holders[dpid]
            for key in entries:
                holders[key] += 1

    def pin(self, rules: RuleSet) -> None:
        """Keep the paths of ``rules`` for the switches that are away, whose edges cannot move."""
        for dpid in rules.edges:
            if not self.known(dpid) and dpid not in self._pinned:
                self._pinned[dpid] = rules
                self._hold(rules)

    def retire(self, rules: RuleSet) -> None:
        """Paths stay a while: a barrier covers neither a switch's cache nor packets in flight."""
        if rules is not NOTHING:
            self._retiring.append((time.monotonic() + self._settle_s, rules))

    @property
    def retiring(self) -> bool:
        return bool(self._retiring)

    def collect(self) -> None:
        """Delete the paths that have drained and that nothing else holds."""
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
        with suppress(SwitchError):  # Whatever stays is a stray, and swept as one.
            self._push(unused, {}, atomic=True)

    def repair(self, switch: Switch) -> Tally:
        """Add what a switch lacks and correct what differs. Deleting is left to ``sweep``."""
        wanted = self.wanted[switch.id]
        wanted[_LLDP_KEY] = HEAR_LLDP
        try:
            tally = Counter(self._push({switch.id: wanted}, {}, atomic=True))
        except SwitchError as error:
            switch.problem = str(error)
            raise
        switch.problem = ""
        self.retire(self._pinned.pop(switch.id, NOTHING))
        return tally

    def sweep(self) -> Tally:
        """Delete what is ours and not wanted: leftovers of a crash, or of a switch's absence."""
        strays = {
            dpid: switch.tables.keys() - self.wanted[dpid].keys() - {_LLDP_KEY}
            for dpid, switch in list(self.switches.items())
            if switch.tables is not None
        }
        return Counter(self._push(strays, {}, atomic=True))

    def _push(
        self, keys: Mapping[int, Iterable[Key]], required: Mapping[int, str], atomic: bool
    ) -> list[Verb]:
        needed: dict[Switch, list[Edit]] = {}
        for dpid, own in keys.items():
            switch = self.switches.get(dpid)
            if switch and (tables := switch.tables) is not None:
                needed[switch] = edits(tables, self.wanted[dpid], own)
            elif dpid in required:
                raise SwitchError(f'switch "{required[dpid]}" is not connected')
        verbs = [edit.verb for own in needed.values() for edit in own]
        for verb in verbs:
            self.sent[verb] += 1
        if verbs:
            write(needed, atomic=atomic)
        return verbs
