"""The policies in force, for the plan and for each connection, and the changes to them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

from routefw.controller.dataplane import Change
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Hop
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.pcep.change import Replacement
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.head import PROMPT_S
from routefw.controller.pcep.holdings import Wishes
from routefw.controller.pcep.stacks import Entry, Identity, Stacks, Table, identities
from routefw.controller.waiting import wait_for
from routefw.model import InputError, Scenario
from routefw.routing import routes_in_force
from routefw.routing.policies import EXACT
from routefw.routing.policies.domain import ANY_DEPTH

FIRST_CONNECTION_COLOR = 2_000_000_001


class _Held(NamedTuple):
    """A connection. Its ``hops`` outlast the link ids of any one scenario."""

    connection: Connection
    color: int
    hops: tuple[Hop, ...]
    table: Table


class Deployment:
    """The caller holds the state's lock to compile, and to change anything in force."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._expected: dict[str, Identity] = {}
        self._stacks: Stacks | None = None
        """For the revision in force."""
        self._draft: Stacks | None = None
        """For the one that is being previewed or applied."""
        self._held: dict[str, _Held] = {}
        self._colors = count(FIRST_CONNECTION_COLOR)

    def expect(self, scenario: Scenario) -> None:
        self._expected = identities(scenario)
        self._enrol()

    def _enrol(self) -> None:
        with self._fleet.lock:
            drafted, in_force = (s.identities if s else {} for s in (self._draft, self._stacks))
            self._fleet.enrol(self._expected | drafted | in_force)

    def stacks_for(self, intent: Intent) -> Stacks:
        """For the depths that the routers have announced by now."""
        known = (s for s in (self._stacks, self._draft) if s and s.revision is intent.revision)
        stacks = next(known, None) or Stacks(intent, {})
        with self._fleet.lock:
            heads, depths = self._fleet.heads, dict(stacks.depths)
            for address, (node, _) in stacks.identities.items():
                if (head := heads.get(address)) and head.offer:
                    depths[node] = head.depth or ANY_DEPTH
        if depths != stacks.depths:
            stacks = Stacks(intent, depths)
        return stacks

    def drafted(self, intent: Intent) -> Stacks:
        """For a plan that a client gives. This is the one time that it can be refused."""
        if intent.admitted_only:
            raise InputError("--admitted-only is for switches: a PCE cannot make routers drop")
        stacks = self.stacks_for(intent)
        if intent.encoding == EXACT:
            stacks.of_trunks(routes_in_force(intent.applied), fit=False)
        self._draft = stacks
        self._enrol()
        return stacks

    def compile(self, intent: Intent, *, applying: bool) -> Change:
        old = self._stacks
        if old is None and not applying:
            # The routers that this first preview takes in are about to tell their depths.
            self.drafted(intent)
            wait_for(lambda: not self._fleet.opening, PROMPT_S)
        is_given = applying or old is None or old.revision is not intent.revision
        stacks = self.drafted(intent) if is_given else self.stacks_for(intent)
        held = self._held if stacks is old else self._recompiled(intent, stacks, checked=is_given)
        wishes = _wishes(intent, stacks, held, old.identities if old else ())

        def keep() -> None:
            self._stacks, self._held = stacks, held
            if applying:
                self._expected, self._draft = {}, None
                self._enrol()

        required = head_ends(intent, stacks) if applying else ()
        return Replacement(self._fleet, wishes, required, (_numbers(old), _numbers(stacks)), keep)

    def _recompiled(self, intent: Intent, stacks: Stacks, *, checked: bool) -> dict[str, _Held]:
        """Other weights or SIDs need other stacks for the same routes."""
        ids, held = {hop: link for link, hop in enumerate(intent.layout.hops)}, {}
        for name, (connection, color, hops, _) in self._held.items():
            if all(hop in ids for hop in hops):  # If not, the handover refuses the plan.
                decision = connection.decision._replace(links=tuple(ids[hop] for hop in hops))
                moved = connection._replace(decision=decision)
                table = stacks.of_connection(moved, color, checked=checked)
                held[name] = _Held(moved, color, hops, table)
        return held

    def compile_connection(self, intent: Intent, connection: Connection, *, asked: bool) -> Change:
        """One that its router has ``asked`` for has no colour of ours."""
        name, old = connection.id, self._held.get(connection.id)
        color = old.color if old else 0 if asked else next(self._colors)
        new = _hold(connection, color, intent, self.stacks_for(intent))
        with self._fleet.lock:
            wishes = self._replaced(old, new)
        numbers = {"color": color}
        # What a router is asking for goes to it in the reply.
        required, waits = wishes.keys() if color else (), bool(color or old)
        keep = partial(self._held.__setitem__, name, new)
        return Replacement(self._fleet, wishes, required, (numbers, numbers), keep, waits=waits)

    def _replaced(self, old: _Held | None, new: _Held | None) -> dict[str, Wishes]:
        """The wishes of a connection's head ends, with one form of it in place of another."""
        gone, come = (held.table if held else {} for held in (old, new))
        wishes = {}
        for address in gone.keys() | come.keys():
            before = (self._fleet.heads[address].wishes or Wishes({})).entries
            kept = {key: e for key, e in before.items() if key not in gone.get(address, ())}
            wishes[address] = Wishes(kept | come.get(address, {}))
        return wishes

    def remove_connection(self, name: str) -> None:
        with self._fleet.lock:
            for address, wishes in self._replaced(self._held.pop(name), None).items():
                self._fleet.heads[address].wish(wishes)

    def adopt(
        self,
        intent: Intent,
        numbers: Numbering,
        connections: Sequence[tuple[Connection, Numbering]],
        followers: Mapping[str, dict[str, str]],
    ) -> None:
        # With the depths that it was compiled for, a plan comes to the same stacks as before.
        self._stacks = stacks = Stacks(intent, {node: n for (_, node), n in numbers.items()})
        for connection, own in connections:
            self._held[connection.id] = _hold(
                connection, own["color"], intent, stacks, checked=False
            )
        colors = (held.color + 1 for held in self._held.values())
        self._colors = count(max([FIRST_CONNECTION_COLOR, *colors]))
        self._enrol()
        with self._fleet.lock:
            for address, wishes in _wishes(intent, stacks, self._held, ()).items():
                self._fleet.heads[address].wish(wishes)
                self._fleet.heads[address].holdings.followers = followers.get(address, {})


def _hold(
    connection: Connection, color: int, intent: Intent, stacks: Stacks, *, checked: bool = True
) -> _Held:
    hops = tuple(intent.layout.hops[link] for link in connection.decision.links)
    return _Held(connection, color, hops, stacks.of_connection(connection, color, checked=checked))


def _wishes(
    intent: Intent, stacks: Stacks, held: Mapping[str, _Held], leaving: Iterable[str]
) -> dict[str, Wishes]:
    """For every router, and for those that are ``leaving`` the inventory."""
    entries = defaultdict[str, dict[str, Entry]](dict)
    for table in (stacks.of_trunks(intent.routes, fit=True)[0], *(h.table for h in held.values())):
        for address, own in table.items():
            entries[address] |= own
    return {address: Wishes(entries[address]) for address in (*leaving, *stacks.identities)}


def _numbers(stacks: Stacks | None) -> Numbering:
    return {("depth", node): depth for node, depth in stacks.depths.items()} if stacks else {}


def head_ends(intent: Intent, stacks: Stacks) -> list[str]:
    """The addresses of the routers where trunks begin, but for those that are drained."""
    table, needed = stacks.of_trunks(intent.routes, fit=True)[0], intent.needed
    return [address for address in table if stacks.identities[address].node in needed]
