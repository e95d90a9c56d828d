"""The one decision-maker behind the simulator, the controller and the harness."""

import logging
import math
from collections.abc import Hashable, Iterable
from functools import lru_cache
from numbers import Real

import numpy as np

from routefw.model import (
    Decision,
    InfeasibleError,
    InputError,
    LinkState,
    Measurements,
    Path,
    Plan,
    PluginError,
    Request,
    to_bps,
    unknown,
)
from routefw.model.names import node_name
from routefw.model.per_demand import calls_of
from routefw.routing.bound import BoundMethod
from routefw.routing.failure import RoutesInForce
from routefw.routing.ledger import Booking, Ledger
from routefw.routing.rerouting import reroute
from routefw.routing.tables import NOT_ADMITTED, RESTORATIONS, PlanTables
from routefw.routing.validation import PathChecker

_log = logging.getLogger(__name__)

RESTORE_AGAIN_S = 5.0
"""How often the controller and the simulator try again for a connection that is still cut."""

_PATHS_REMEMBERED = 2**16

_usual_bps = lru_cache(256)(to_bps)
"""Calls come in few sizes, and looking one up is quicker than rounding it."""


class Router:
    """Admits connections by a plan's method, and keeps the ledger. Not safe across threads.

    ``method`` defaults to the one that the plan names, with the plan's options and seed.
    """

    def __init__(self, plan: Plan, method: BoundMethod | None = None) -> None:
        scenario = plan.scenario
        self.ledger = Ledger(scenario.network)
        self.bookings: dict[Hashable, Booking] = {}
        self._paths = PathChecker(scenario.network)
        self._sound_paths: dict[tuple[Path, str, str, bool], Path] = {}
        self._demands = scenario.demand_index
        self._best_effort = {service.name for service in scenario.services if service.best_effort}
        self._call_mbps, self._holding_s, self._has_calls = calls_of(scenario)
        self.applied = plan
        """The plan to go back to when every failed link has returned."""
        self.restart(plan, method)

    def restart(self, plan: Plan, method: BoundMethod | None = None) -> None:
        """Begin afresh on the same scenario, keeping only the connections and the links' state."""
        scenario = plan.scenario
        self.plan = plan
        self.method = method or BoundMethod.of(plan)
        self.tables = PlanTables(plan, self.ledger, self.method.seed)
        self.requests = self._restorations = 0
        self.arrivals = np.zeros(len(scenario.demand_arrays), np.int64)
        """Requests for each demand since the last measurement."""
        self.refusals = np.zeros_like(self.arrivals)
        self._arrivals, self._refusals = self.arrivals.data, self.refusals.data
        self._own_admission = self.method.has("admit_request")
        self._measured_at_s = 0.0
        self._offered_erlangs = scenario.demand_arrays.mbps / self._call_mbps

    @property
    def state(self) -> LinkState:
        return self.ledger.state

    @property
    def in_force(self) -> RoutesInForce:
        """The routes that carry the plan's traffic on the links that are up."""
        return self.tables.in_force

    def admit(self, connection: Hashable, request: Request) -> Decision:
        """Decide a request. If it is accepted, hold its bandwidth until ``release(connection)``."""
        if connection in self.bookings:
            raise InputError(f'connection "{connection}" is already admitted')
        demand = self._demands.get((request.source, request.target, request.service, request.vpn))
        mbps = request.effective_mbps
        if demand is None or not (0.0 <= request.mean_mbps <= mbps and 1e-6 <= mbps < 1e12):
            if type(request.source) is not str or type(request.target) is not str:
                source, target = node_name(request.source), node_name(request.target)
                return self.admit(connection, request._replace(source=source, target=target))
            demand = self._demand_of(request)
        if self.tables.parts and self.tables.turns_away(demand, self.requests):
            decision = NOT_ADMITTED
        elif self._own_admission:
            decision = self.method.admit_request(request, self.plan, self.ledger.state)
        else:
            decision = self.tables.decide(request, self.requests)
        if decision.links:
            booking = self._booking(request, decision)
            if (short := self.ledger.book(booking)) is not None:
                raise self._overbooked(request, booking, short)
            self.bookings[connection] = booking
        elif demand is not None:
            self._refusals[demand] += 1
        if demand is not None:
            self._arrivals[demand] += 1
        if not self.requests:
            self._start_measuring(request.time_s)
        self.requests += 1
        return decision

    def restore(self, connection: Hashable, request: Request, decision: Decision) -> None:
        """Book a decision that was made earlier, without asking the method."""
        self.bookings[connection] = booking = self._booking(request, decision, sound=True)
        self.ledger.book(booking)

    def move(self, connection: Hashable, request: Request, *, restore: bool = True) -> Decision:
        """Book a connection on its trunk's backup, or with ``restore`` wherever it is admitted now.

        Its own bandwidth counts as free meanwhile. If it is refused, it keeps what it has. It is no
        new call: it is not measured, and its trunk's admitted part does not turn it away.
        """
        if (booking := self.bookings.get(connection)) is None:
            raise InputError(f'connection "{connection}" is not admitted')
        self.ledger.release(booking)
        try:
            decision = self.backup_for(request)
            if restore and not decision.links:
                self._restorations += 1
                if self._own_admission:
                    decision = self.method.admit_request(request, self.plan, self.ledger.state)
                else:
                    decision = self.tables.decide(request, RESTORATIONS + self._restorations)
            if decision.links:
                moved = self._booking(request, decision)
                if (short := self.ledger.book(moved)) is not None:
                    raise self._overbooked(request, moved, short)
                self.bookings[connection] = moved
                return decision
        except BaseException:
            self.ledger.book(booking)
            raise
        self.ledger.book(booking)
        return decision

    def release(self, connection: Hashable) -> None:
        try:
            self.ledger.release(self.bookings.pop(connection))
        except KeyError:
            raise InputError(f'connection "{connection}" is not admitted') from None

    def set_links(self, links: Iterable[int], *, up: bool) -> None:
        """Mark links up or down. Connections on them keep their bandwidth until released."""
        self.ledger.set_links(links, up=up)
        self.tables.install(self.plan)

    def cut_connections(self) -> list[Hashable]:
        """The connections that hold a link that is down."""
        is_up = self.ledger.is_up
        return [name for name, (links, *_) in self.bookings.items() if not is_up(links)]

    def backup_for(self, request: Request) -> Decision:
        """The first backup of a request's trunk that is up and has room. Nothing is booked."""
        return self.tables.backup_for(request)

    def measure(self, time_s: float, *, topology_changed: bool = False) -> Measurements:
        """End the measurement interval, or for a change of topology leave it running.

        Until the first request, and for connectionless traffic, the planned load stands in.
        """
        interval_s = 0.0 if topology_changed else max(time_s - self._measured_at_s, 0.0)
        arrivals, refusals = np.zeros_like(self.arrivals), np.zeros_like(self.refusals)
        if interval_s > 0:
            arrivals, refusals = self.arrivals.copy(), self.refusals.copy()
            self.arrivals[:] = self.refusals[:] = 0
            self._measured_at_s = time_s
            if self.requests:
                counted = arrivals / interval_s * self._holding_s
                self._offered_erlangs = np.where(self._has_calls, counted, self._offered_erlangs)
        offered, ledger = self._offered_erlangs.copy(), self.ledger
        occupancy = ledger.reserved_bps / np.maximum(ledger.capacity_bps, 1)
        return Measurements(time_s, interval_s, offered, arrivals, refusals, ledger.down, occupancy)

    def update(self, time_s: float, *, topology_changed: bool = False) -> bool:
        """Measure, call ``update_paths``, and install its plan. True if there is a new one.

        When the topology changes under a method without that hook, ``reroute`` answers instead.
        A plan that names no method is kept.
        """
        measurements = self.measure(time_s, topology_changed=topology_changed)
        if topology_changed and self.plan.method and not self.method.has("update_paths"):
            plan = self._rerouted(measurements.down)
        else:
            plan = self.method.update_paths(self.plan, measurements)
        if plan is not None:
            self.install(plan)
        return plan is not None

    def install(self, plan: Plan) -> None:
        """Use another plan for the same scenario. Calls in progress keep their routes."""
        self.plan = plan
        self.tables.install(plan)

    def _rerouted(self, down: frozenset[int]) -> Plan | None:
        try:
            plan = reroute(self.method, self.applied, down)
        except InfeasibleError as error:
            _log.warning('method "%s" keeps its plan after a failure: %s', self.method.name, error)
            return None
        return None if plan is self.plan else plan

    def _start_measuring(self, time_s: float) -> None:
        """A Router that starts late must not spread its first counts over the time before."""
        if time_s - self._measured_at_s > (self.plan.update_interval_s or math.inf):
            self._measured_at_s = time_s

    def _demand_of(self, request: Request) -> int | None:
        """Check a request that matches no demand as it stands, and try it the other way round."""
        scenario = self.plan.scenario
        if not (
            0 <= request.mean_mbps <= request.effective_mbps
            and 1e-6 <= request.effective_mbps < 1e12
        ):
            raise InputError(
                f"request {request.source}→{request.target}: the bandwidth must be from 1 bit/s "
                f"upwards and no less than the mean, not {request.effective_mbps:g} Mbit/s "
                f"with a mean of {request.mean_mbps:g}"
            )
        for end in (request.source, request.target):
            if end not in scenario.network.index:
                raise InputError(unknown("node", end, scenario.network.index))
        if request.source == request.target:
            raise InputError(f"request {request.source}→{request.target} has only one end")
        scenario.service(request.service)
        demand = self._demands.get((request.target, request.source, *request.key[2:]))
        return demand if demand is not None and scenario.demand_arrays.duplex[demand] else None

    def _booking(self, request: Request, decision: Decision, sound: bool = False) -> Booking:
        try:
            links = self._sound_paths[
                decision.links, request.source, request.target, request.duplex
            ]
        except (KeyError, TypeError):
            links = self._check_path(request, decision.links, sound)
        bps, mean_mbps = _usual_bps(request.effective_mbps), request.mean_mbps
        mean_bps = bps if mean_mbps == request.effective_mbps else to_bps(mean_mbps)
        best_effort = request.service in self._best_effort
        if decision.reserved_mbps:
            by_link = dict(zip(links, self._reserved_bps(request, decision), strict=True))
            return links, by_link, mean_bps, best_effort
        return links, bps, mean_bps, best_effort

    def _check_path(self, request: Request, path: Path, sound: bool) -> Path:
        """The links that a path holds; remembered, since checking costs more than booking."""
        ends = request.source, request.target, request.duplex
        if problem := self._paths.problem(path, *ends):
            # Only a segment list may pass a node twice: one in force, or one that once was.
            joined_up = not self._paths.problem(path, *ends, may_loop=True)
            if not (joined_up and (sound or self.tables.is_in_force(request, path))):
                raise self._invalid(request, problem)
        if len(self._sound_paths) >= _PATHS_REMEMBERED:
            self._sound_paths.clear()
        path = tuple(map(int, path))
        links = path + self.plan.scenario.network.mirror(path) if request.duplex else path
        self._sound_paths[path, *ends] = links
        return links

    def _reserved_bps(self, request: Request, decision: Decision) -> list[int]:
        if len(decision.reserved_mbps) != len(decision.links) or not all(
            isinstance(mbps, float | Real) and request.mean_mbps <= mbps < 1e12
            for mbps in decision.reserved_mbps
        ):
            raise self._invalid(
                request, "reserved_mbps needs one value per link, each at least the mean bandwidth"
            )
        reserved_bps = list(map(to_bps, decision.reserved_mbps))
        return reserved_bps + reserved_bps[::-1] if request.duplex else reserved_bps

    def _overbooked(self, request: Request, booking: Booking, short: int) -> PluginError:
        """Take back a booking that does not fit."""
        self.ledger.release(booking)
        label, up = self.plan.scenario.network.label(short), self.ledger.up[short]
        return self._invalid(request, f"link {label} {'has no room' if up else 'is down'}")

    def _invalid(self, request: Request, problem: str) -> PluginError:
        return PluginError(
            f'method "{self.method.name}": admit_request made an invalid decision for '
            f"{request.source}→{request.target}: {problem}"
        )
