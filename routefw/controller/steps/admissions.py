"""Admits and releases connections."""

import logging
from collections.abc import Iterator
from ipaddress import IPv4Network
from itertools import chain, islice, repeat

from routefw.controller.errors import ConflictError, LimitError, NotFoundError, SilentError
from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.layout import Layout
from routefw.controller.steps.protection import routed
from routefw.controller.steps.rerouting import Rerouting
from routefw.controller.steps.sites import dead_end
from routefw.controller.steps.state import State
from routefw.controller.waiting import Wanted, holding, released, require_wanted
from routefw.model import Decision, InputError, PluginError, Request, unknown

_PICKED_PORTS = range(20_000, 65_536)


class Admissions:
    def __init__(self, state: State, rerouting: Rerouting) -> None:
        self._state = state
        self._rerouting = rerouting
        self._ports = chain.from_iterable(repeat(_PICKED_PORTS))

    def admit(self, name: str, request: Request, match: Match, wanted: Wanted) -> Connection | str:
        """The connection, stored and on the switches, or the reason for its refusal.

        The same request for a connection that exists returns that connection.
        """
        state = self._state
        match.check()
        with holding(state.deciding, wanted), state.lock:
            layout = state.require_plan().layout
            if name in state.connections:
                return _repeated(state.connections[name], request, match)
            self._check_ends(layout, request, match)
            request = request._replace(time_s=state.time_s(request.time_s))
            asked = Connection(name, request, match, Decision.refuse("undecided"))
            answer = dead_end(state.plane, layout, request, match) or self._admit(asked, wanted)
        if isinstance(answer, str):
            state.events.add("refused", name, answer, logging.DEBUG)
        else:
            state.events.add("admitted", name, f"{request.source}→{request.target}", logging.DEBUG)
        return answer

    def _admit(self, asked: Connection, wanted: Wanted) -> Connection | str:
        state = self._state
        decision = self._decide(asked.id, asked.request)
        if not decision.admitted:
            return str(decision.reason)
        try:
            require_wanted(wanted)
            return self._install(routed(asked, decision, state.require_plan()))
        except BaseException as error:
            state.router.release(asked.id)
            if not isinstance(error, SilentError):
                raise
            self._rerouting.go_round(error)
        return self._admit(asked, wanted)

    def release(self, name: str, wanted: Wanted) -> None:
        state = self._state
        with holding(state.lock, wanted):
            while self._rerouting.healing.moving == name:
                with released(state.lock), holding(state.deciding, wanted):
                    pass
            if name not in state.connections:
                raise NotFoundError(f'connection "{name}" is not admitted')
            state.store.delete_connection(name)
            state.router.release(name)
            state.plane.remove_connection(name)
            del state.connections[name]
            if state.require_plan().down:
                state.healing_owed.set()
            state.events.add("released", name, level=logging.DEBUG)

    def _check_ends(self, layout: Layout, request: Request, match: Match) -> None:
        ends = (request.source, match.source_address), (request.target, match.target_address)
        for node, _ in ends:
            if node not in layout.dpids:
                raise InputError(unknown("node", node, layout.dpids))
            if self._state.plane.classifies and (node, request.vpn) not in layout.sites:
                vpn = "" if request.vpn is None else f' in VPN "{request.vpn}"'
                raise InputError(f'node "{node}" has no site{vpn}')
        if any(match) and not self._state.plane.classifies:
            raise InputError("routers take no match: a connection has a colour to steer by instead")
        for (ingress, _), (egress, address) in (ends, ends[::-1])[: 1 + request.duplex]:
            if address and not _at_a_site(address, layout, egress, request.vpn):
                raise InputError(f'{address} is not at a site of "{egress}"')
            self._state.plane.check_ingress(layout, ingress)

    def _decide(self, name: str, request: Request) -> Decision:
        state, down = self._state, self._state.require_plan().down
        try:
            return state.router.admit(name, request)
        except PluginError as error:
            if state.require_plan().down != down:
                return self._decide(name, request)  # A link failed while the hook ran.
            state.events.add("method-failed", state.method.name, str(error), logging.ERROR)
            raise

    def _install(self, connection: Connection) -> Connection:
        state = self._state
        needs_port = state.plane.classifies and not any(connection.match)
        for candidate in self._with_ports(connection) if needs_port else [connection]:
            change = state.plane.compile_connection(state.require_plan(), candidate)
            if not change.clashes():
                state.install_connection(candidate, change)
                return candidate
        if any(connection.match):
            raise ConflictError(f'connection "{connection.id}": another has the same match')
        raise LimitError(f'connection "{connection.id}": no UDP port is left to pick; give a match')

    def _with_ports(self, connection: Connection) -> Iterator[Connection]:
        for port in islice(self._ports, len(_PICKED_PORTS)):
            yield connection._replace(match=Match("udp", target_port=port))


def _repeated(existing: Connection, request: Request, match: Match) -> Connection:
    same_request = existing.request == request._replace(time_s=existing.request.time_s)
    if not same_request or (any(match) and match != existing.match):
        raise ConflictError(f'connection "{existing.id}" is already admitted, with other values')
    return existing


def _at_a_site(address: str, layout: Layout, node: str, vpn: str | None) -> bool:
    addresses = IPv4Network(address, strict=False)
    prefixes = (IPv4Network(site.prefix, strict=False) for site in layout.sites[node, vpn])
    return any(map(addresses.subnet_of, prefixes))
