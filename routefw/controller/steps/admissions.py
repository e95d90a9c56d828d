"""Admits, releases and moves connections."""

import logging
from collections.abc import Set
from ipaddress import IPv4Network
from itertools import chain, islice, repeat

from routefw.controller.errors import (
    ConflictError,
    LimitError,
    NotFoundError,
    NotReadyError,
    SwitchError,
)
from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import Flow
from routefw.controller.openflow.compiler.legs import legs_of
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.fabric import NOTHING
from routefw.controller.steps.state import InForce, Installed, State
from routefw.controller.waiting import Wanted, holding, require_wanted
from routefw.model import Decision, InputError, Path, PluginError, Request, unknown

_PICKED_PORTS = range(20_000, 65_536)


class Admissions:
    def __init__(self, state: State) -> None:
        self._state = state
        self._ports = chain.from_iterable(repeat(_PICKED_PORTS))

    def admit(self, name: str, request: Request, match: Match, wanted: Wanted) -> Connection | str:
        """The connection, stored and on the switches, or the reason for its refusal.

        The same request for a connection that exists returns that connection.
        """
        state = self._state
        match.check()
        with holding(state.deciding, wanted), state.lock:
            in_force = state.require_plan()
            if name in state.connections:
                return _repeated(state.connections[name].connection, request, match)
            self._check_ends(in_force.layout, request, match)
            request = request._replace(time_s=state.time_s(request.time_s))
            decision = self._decide(in_force, name, request)
            if not decision.admitted:
                state.events.add("refused", name, decision.reason, logging.DEBUG)
                return decision.reason
            try:
                require_wanted(wanted)
                backup = _protection(state.require_plan(), request, decision.links)
                connection = self._install_new(Connection(name, request, match, decision, backup))
            except BaseException:
                in_force.router.release(name)
                raise
            state.events.add("admitted", name, f"{request.source}→{request.target}", logging.DEBUG)
            return connection

    def release(self, name: str, wanted: Wanted) -> None:
        state = self._state
        with holding(state.lock, wanted):
            if name not in state.connections:
                raise NotFoundError(f'connection "{name}" is not admitted')
            state.store.delete_connection(name)
            state.require_plan().router.release(name)
            state.fabric.remove(state.connections.pop(name).rules)
            state.events.add("released", name, level=logging.DEBUG)

    def fail_over(self, failed: Set[int]) -> None:
        """Move each cut connection to a backup with room. Called with the lock held.

        One that finds none keeps its route and its bandwidth, and works again when the link does.
        """
        router = self._state.require_plan().router
        for name, (connection, _) in list(self._state.connections.items()):
            if failed.isdisjoint(connection.decision.links):
                continue
            router.release(name)
            try:
                backup = router.backup_for(connection.request)
                moved = connection._replace(decision=backup) if backup.admitted else connection
                # With no room there, the switches must not use the backup either.
                if (moved := moved._replace(backup=())) != connection:
                    self._install(moved, self._state.compile_connection(moved))
            except SwitchError as error:
                self._state.events.add("failover-failed", name, str(error), logging.WARNING)
            finally:
                kept = self._state.connections[name].connection
                router.restore(name, kept.request, kept.decision)

    def _check_ends(self, layout: Layout, request: Request, match: Match) -> None:
        ends = (request.source, match.source_address), (request.target, match.target_address)
        for node, _ in ends:
            if node not in layout.dpids:
                raise InputError(unknown("node", node, layout.dpids))
            if (node, request.vpn) not in layout.sites:
                vpn = "" if request.vpn is None else f' in VPN "{request.vpn}"'
                raise InputError(f'node "{node}" has no site{vpn}')
        for (ingress, _), (egress, address) in (ends, ends[::-1])[: 1 + request.duplex]:
            if address and not _at_a_site(address, layout, egress, request.vpn):
                raise InputError(f'{address} is not at a site of "{egress}"')
            switch = self._state.fabric.known(layout.dpids[ingress])
            if switch and not switch.features.meters:
                raise NotReadyError(f'switch "{ingress}" has no meters, which a connection needs')

    def _decide(self, in_force: InForce, name: str, request: Request) -> Decision:
        try:
            links, reason, reserved_mbps = in_force.router.admit(name, request)
        except PluginError as error:
            if (now := self._state.require_plan()).intent.down != in_force.intent.down:
                return self._decide(now, name, request)  # A link failed while the hook ran.
            self._state.events.add("method-failed", in_force.method.name, str(error), logging.ERROR)
            raise
        return Decision(tuple(map(int, links)), str(reason), tuple(map(float, reserved_mbps)))

    def _install_new(self, connection: Connection) -> Connection:
        if any(connection.match):
            rules = self._state.compile_connection(connection)
            if self._is_taken(rules):
                raise ConflictError(f'connection "{connection.id}": another has the same match')
            return self._install(connection, rules)
        for port in islice(self._ports, len(_PICKED_PORTS)):
            picked = connection._replace(match=Match("udp", target_port=port))
            if not self._is_taken(rules := self._state.compile_connection(picked)):
                return self._install(picked, rules)
        raise LimitError(f'connection "{connection.id}": no UDP port is left to pick; give a match')

    def _is_taken(self, rules: RuleSet) -> bool:
        return any(
            isinstance(entry, Flow) and key in self._state.fabric.wanted[dpid]
            for dpid, entries in rules.edges.items()
            for key, entry in entries.items()
        )

    def _install(self, connection: Connection, rules: RuleSet) -> Connection:
        state, store = self._state, self._state.store
        old = state.connections.get(connection.id)

        def undo() -> None:
            if old:
                store.save_connection(old.connection, old.rules.numbers.by_name)
            else:
                store.delete_connection(connection.id)

        state.fabric.replace(
            old.rules if old else NOTHING,
            rules,
            commit=lambda: store.save_connection(connection, rules.numbers.by_name),
            undo=undo,
            required=state.require_plan().layout.nodes,
            atomic=False,
        )
        state.connections[connection.id] = Installed(connection, rules)
        return connection


def _repeated(existing: Connection, request: Request, match: Match) -> Connection:
    same_request = existing.request == request._replace(time_s=existing.request.time_s)
    if not same_request or (any(match) and match != existing.match):
        raise ConflictError(f'connection "{existing.id}" is already admitted, with other values')
    return existing


def _at_a_site(address: str, layout: Layout, node: str, vpn: str | None) -> bool:
    addresses = IPv4Network(address, strict=False)
    prefixes = (IPv4Network(site.prefix, strict=False) for site in layout.sites[node, vpn])
    return any(map(addresses.subnet_of, prefixes))


def _protection(in_force: InForce, request: Request, links: Path) -> Path:
    """A connection on one of its trunk's primaries has that primary's backup."""
    trunks, network = in_force.plan.trunk_index, in_force.layout.network
    forwards = trunks.get(request.key)
    trunk = forwards or trunks.get((request.target, request.source, *request.key[2:]))
    if not (trunk and trunk.backups and (forwards or trunk.demand.duplex)):
        return ()
    legs = legs_of(trunk, in_force.intent.down)
    ours = legs if forwards else [leg.mirrored(network) for leg in legs]
    backup = next((leg.backup for leg in ours if leg.links == links), ())
    one_way = any(network.links[link].reverse is None for link in backup)
    return () if request.duplex and one_way else backup
