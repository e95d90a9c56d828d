"""Routers that speak PCEP, as the ``DataPlane`` that the controller's core sees."""

import json
import socket
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import count
from typing import NamedTuple

from routefw.controller.background import TICK_S, Background
from routefw.controller.dataplane import (
    UNREPORTED,
    Change,
    Condition,
    Counters,
    Device,
    Offered,
    Outcome,
    Reported,
    Tally,
)
from routefw.controller.errors import NotReadyError, refuse_if_any
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.pcep import reporting
from routefw.controller.pcep.bookings import Bookings
from routefw.controller.pcep.change import Replacement, absences
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.head import PROMPT_S
from routefw.controller.pcep.holdings import Wishes
from routefw.controller.pcep.listener import Listener
from routefw.controller.pcep.stacks import Entry, Identity, Stacks, Table, identities
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.state import State
from routefw.controller.waiting import LONGEST_WAIT_S, Wanted, holding, wait_for
from routefw.formats import scenario_from_json
from routefw.model import InputError, Inventory, Scenario, Site
from routefw.routing import routes_in_force
from routefw.routing.policies import EXACT, FIT
from routefw.routing.policies.domain import ANY_DEPTH

FIRST_CONNECTION_COLOR = 2_000_000_001

_FOLLOWERS = "pcep-followers"
"""The stored document that names the routers' own policies to which we gave a path."""


class _Held(NamedTuple):
    """A connection. Its ``hops`` outlast the link ids of any one scenario."""

    connection: Connection
    color: int
    hops: tuple[Hop, ...]
    table: Table


class Pcep:
    classifies = False
    uncounted = "PCEP routers report no counters"

    def __init__(self, state: State, admissions: Admissions, background: Background) -> None:
        self._fleet = Fleet(min(state.settings.switch_timeout_s, LONGEST_WAIT_S))
        self._state, self._background = state, background
        self._bookings = Bookings(state, admissions, self._fleet, self._is_running)
        self._expected: dict[str, Identity] = {}
        self._stacks: Stacks | None = None
        """For the revision in force."""
        self._draft: Stacks | None = None
        """For the one that is being previewed or applied."""
        self._held: dict[str, _Held] = {}
        self._colors = count(FIRST_CONNECTION_COLOR)
        self._followers = state.store.document(_FOLLOWERS) or b"{}"

    def start(self, listener: socket.socket) -> Listener:
        if self._state.intent is None and (loaded := self._state.store.document("scenario")):
            with suppress(InputError):
                scenario = scenario_from_json(loaded)
                self._state.plane_for(scenario).expect(scenario)
        self._background.repeat(self._record, TICK_S)
        self._background.repeat(self._book, 0.0)
        return Listener(self._fleet, listener)

    def _is_running(self) -> bool:
        return not self._background.stopping.is_set()

    def _record(self) -> None:
        while self._fleet.news:
            self._state.events.add(*self._fleet.news.popleft())
            self._state.healing_owed.set()
        with self._fleet.lock:
            own = {a: head.holdings.followers for a, head in self._fleet.heads.items()}
            followers = json.dumps({a: names for a, names in own.items() if names}).encode()
        if followers != self._followers:
            self._state.store.save_documents(**{_FOLLOWERS: followers})
            self._followers = followers

    def _book(self) -> None:
        if not (due := self._bookings.due()):
            self._background.stopping.wait(TICK_S / 2)
        for work in due:
            work()

    @property
    def encodings(self) -> Mapping[str, str]:
        return {"mpls": EXACT, "sr": EXACT, EXACT: EXACT, FIT: FIT}

    @property
    def labels(self) -> int:
        return 0  # The IGP allocates them all.

    @property
    def edits(self) -> Tally:
        return self._fleet.edits

    def devices(self, layout: Layout | None) -> list[Device]:
        dpids = layout.dpids if layout else {}
        with self._fleet.lock:
            heads = self._fleet.heads.values()
            return [reporting.device(head, dpids.get(head.identity.node, 0)) for head in heads]

    def policies(self) -> list[Reported]:
        with self._fleet.lock:
            heads = self._fleet.heads.values()
            nodes = {head.identity.router_id: head.identity.node for head in heads}
            return [policy for head in heads for policy in reporting.policies(head, nodes)]

    def links(self, layout: Layout, only: Iterable[int] | None = None) -> list[Condition]:
        """A lost session does not mean a lost link, and PCEP says nothing else of links."""
        return [UNREPORTED for _ in (layout.hops if only is None else only)]

    def site(self, layout: Layout, site: Site) -> Condition:
        return UNREPORTED

    def in_doubt(self, layout: Layout) -> frozenset[str]:
        return frozenset()

    def settled(self) -> bool:
        with self._fleet.lock:
            busy = any(head.busy or head.holdings.answers for head in self._fleet.heads.values())
            return not (busy or self._is_opening() or self._bookings.asking or self._bookings.due())

    def _is_opening(self) -> bool:
        with self._fleet.lock:
            return any(head.session and not head.ready for head in self._fleet.heads.values())

    def counters(self, layout: Layout) -> dict[int, Counters]:
        return {}

    def offered(self, layout: Layout, wanted: Wanted, *, timed: bool) -> dict[str, Offered]:
        return {}

    def absent(self, dpids: Mapping[str, int]) -> list[str]:
        """Only head ends need a session, so ``caveats`` names those."""
        return []

    def expect(self, scenario: Scenario) -> None:
        self._expected = identities(scenario)
        self._enrol()

    def _enrol(self) -> None:
        with self._fleet.lock:
            drafted, in_force = (s.identities if s else {} for s in (self._draft, self._stacks))
            self._fleet.enrol(self._expected | drafted | in_force)

    def _stacks_for(self, intent: Intent) -> Stacks:
        """It takes the intent's routers in, and goes by the depths that they have announced."""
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

    def _drafted(self, intent: Intent) -> Stacks:
        """For a plan that a client gives. This is the one time that it can be refused."""
        if intent.admitted_only:
            raise InputError("--admitted-only is for switches: a PCE cannot make routers drop")
        stacks = self._stacks_for(intent)
        if intent.encoding == EXACT:
            stacks.of_trunks(routes_in_force(intent.applied), fit=False)
        self._draft = stacks
        self._enrol()
        return stacks

    def _head_ends(self, intent: Intent, stacks: Stacks) -> list[str]:
        table, needed = stacks.of_trunks(intent.routes, fit=True)[0], intent.needed
        return [address for address in table if stacks.identities[address].node in needed]

    def _absences(self, addresses: Iterable[str]) -> list[str]:
        with self._fleet.lock:
            return list(absences({self._fleet.heads[address]: address for address in addresses}))

    def check(self, intent: Intent, wait_s: float, wanted: Wanted, *, is_new: bool) -> list[str]:
        head_ends = self._head_ends(intent, self._drafted(intent))
        if not wait_for(lambda: not self._absences(head_ends), wait_s, wanted):
            refuse_if_any(self._absences(head_ends))
        self._drafted(intent)
        return self.caveats(intent)

    def caveats(self, intent: Intent) -> list[str]:
        stacks, applied = self._stacks_for(intent), intent.applied
        warnings = [*stacks.of_trunks(intent.routes, fit=True)[1]]
        if (applied.igp_weights != applied.scenario.network.weights).any():
            warnings.append(
                "the plan relies on IGP weights of its own, which PCEP cannot set: "
                "configure those that `routefw rules PLAN --for frr` prints"
            )
        warnings += self._absences(self._head_ends(intent, stacks))
        return warnings + self._unconfirmed() if intent is self._state.intent else warnings

    def _unconfirmed(self) -> list[str]:
        with self._fleet.lock:
            return [
                f'router "{head.identity.node}" has not confirmed {len(head.pending)} policies, '
                f"such as {name}: {head.refused.get(name, ((), 'it does not answer'))[1]}"
                for head in self._fleet.heads.values()
                if head.pending and (name := head.pending[0].name)
            ]

    def check_ingress(self, layout: Layout, node: str) -> None:
        """Any router may be a head end."""

    def discover(self, scenario: Scenario, wait_s: float, wanted: Wanted) -> Inventory:
        raise NotReadyError(
            "PCEP does not discover routers: give their traffic-engineering database as the input"
        )

    def audit(self, wanted: Wanted) -> Outcome:
        """Routers report every change unasked, so only what they refused is left to repair."""
        with holding(self._state.lock, wanted), self._fleet.lock:
            before, heads = self._fleet.edits, list(self._fleet.heads.values())
            for head in heads:
                head.retry()
                head.advance(time.monotonic())
            tally = self._fleet.edits - before

        def is_done() -> bool:
            with self._fleet.lock:
                return not any(head.busy and not head.slow for head in heads)

        wait_for(is_done, LONGEST_WAIT_S, lambda: wanted() and self._is_running())
        return Outcome(tally, warnings=self._unconfirmed())

    def tidy(self) -> None:
        """A head end switches paths at once, so nothing is left to drain."""

    def hurry(self) -> AbstractContextManager[None]:
        return nullcontext()

    def compile(self, intent: Intent, *, applying: bool = False) -> Change:
        old = self._stacks
        if old is None and not applying:
            # The routers that this first preview takes in are about to tell their depths.
            self._drafted(intent)
            wait_for(lambda: not self._is_opening(), PROMPT_S)
        is_given = applying or old is None or old.revision is not intent.revision
        stacks = self._drafted(intent) if is_given else self._stacks_for(intent)
        held = self._held if stacks is old else self._recompiled(intent, stacks, checked=is_given)
        wishes = _wishes(intent, stacks, held, old.identities if old else ())

        def keep() -> None:
            self._stacks, self._held = stacks, held
            if applying:
                self._expected, self._draft = {}, None
                self._enrol()

        required = self._head_ends(intent, stacks) if applying else ()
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

    def compile_connection(self, intent: Intent, connection: Connection) -> Change:
        name, old = connection.id, self._held.get(connection.id)
        color = old.color if old else 0 if name == self._bookings.asking else next(self._colors)
        new = _hold(connection, color, intent, self._stacks_for(intent))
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
        followers = json.loads(self._followers)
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
