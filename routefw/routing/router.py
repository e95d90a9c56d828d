"""The one decision-maker behind the simulator, the controller and the harness."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from routefw.model import (
    Decision,
    InputError,
    LinkState,
    Measurements,
    Plan,
    PluginError,
    Request,
    to_bps,
    unknown,
)
from routefw.routing.bound import BoundMethod
from routefw.routing.ledger import Booking, Ledger
from routefw.routing.tables import PlanTables
from routefw.routing.validation import PathChecker


class Router:
    """Admits connections by a plan's method, and keeps the ledger. Not safe across threads.

    ``method`` defaults to the one that the plan names, with the plan's options and seed.
    """

    def __init__(self, plan: Plan, method: BoundMethod | None = None) -> None:
        scenario = plan.scenario
        self.plan = plan
        self.method = method or BoundMethod(plan.method or "shortest-path", plan.options, plan.seed)
        self.ledger = Ledger(scenario.network)
        self.tables = PlanTables(plan, self.ledger, self.method.seed)
        self.bookings: dict[Hashable, Booking] = {}
        self.requests = 0
        self.arrivals = np.zeros(len(scenario.demands), np.int64)
        """Requests for each demand since the last measurement."""
        self.refusals = np.zeros_like(self.arrivals)
        self._arrivals, self._refusals = self.arrivals.data, self.refusals.data
        self._paths = PathChecker(scenario.network)
        self._own_admission = self.method.has("admit_request")
        self._measured_at_s = 0.0
        self._offered_erlangs = np.array([scenario.offered_erlangs(d) for d in scenario.demands])
        self._holding_s = np.array([scenario.calls(d.service).holding_s for d in scenario.demands])
        self._has_calls = np.array(
            [not scenario.service(d.service).connectionless for d in scenario.demands], np.bool_
        )

    @property
    def state(self) -> LinkState:
        return self.ledger.state

    def admit(self, connection: Hashable, request: Request) -> Decision:
        """Decide a request. If it is accepted, hold its bandwidth until ``release(connection)``."""
        if connection in self.bookings:
            raise InputError(f'connection "{connection}" is already admitted')
        demand = self._demand_of(request)
        if self._own_admission:
            decision = self.method.admit_request(request, self.plan, self.ledger.state)
        else:
            decision = self.tables.decide(request, self.requests)
        if decision.links:
            booking = self._checked_booking(request, decision)
            self.ledger.book(booking)
            self.bookings[connection] = booking
        self.requests += 1
        if demand is not None:
            self._arrivals[demand] += 1
            if not decision.links:
                self._refusals[demand] += 1
        return decision

    def restore(self, connection: Hashable, request: Request, decision: Decision) -> None:
        """Book a decision that was made earlier, without asking the method."""
        self.bookings[connection] = booking = self._booking(request, decision)
        self.ledger.book(booking)

    def release(self, connection: Hashable) -> None:
        try:
            self.ledger.release(self.bookings.pop(connection))
        except KeyError:
            raise InputError(f'connection "{connection}" is not admitted') from None

    def set_links(self, links: Iterable[int], *, up: bool) -> None:
        """Mark links up or down. Connections on them keep their bandwidth until released."""
        self.ledger.up[list(links)] = up

    def measure(self, time_s: float, *, topology_changed: bool = False) -> Measurements:
        """End the measurement interval, or for a change of topology leave it running.

        Until the first request, and for connectionless traffic, the planned load stands in.
        """
        interval_s = 0.0 if topology_changed else time_s - self._measured_at_s
        arrivals, refusals = np.zeros_like(self.arrivals), np.zeros_like(self.refusals)
        if interval_s > 0:
            arrivals, refusals = self.arrivals.copy(), self.refusals.copy()
            self.arrivals[:] = self.refusals[:] = 0
            self._measured_at_s = time_s
            if self.requests:
                counted = arrivals / interval_s * self._holding_s
                self._offered_erlangs = np.where(self._has_calls, counted, self._offered_erlangs)
        offered = self._offered_erlangs.copy()
        return Measurements(time_s, interval_s, offered, arrivals, refusals, self.ledger.down)

    def update(self, time_s: float, *, topology_changed: bool = False) -> bool:
        """Measure, call ``update_paths``, and install its plan. True if it returned one."""
        measurements = self.measure(time_s, topology_changed=topology_changed)
        if plan := self.method.update_paths(self.plan, measurements):
            self.install(plan)
        return plan is not None

    def install(self, plan: Plan) -> None:
        """Use another plan for the same scenario. Calls in progress keep their routes."""
        self.plan = plan
        self.tables.install(plan)

    def _demand_of(self, request: Request) -> int | None:
        """Check a request, and find its demand if the scenario has one."""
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
        if (demand := scenario.demand_index.get(request.key)) is not None:
            return demand
        for end in (request.source, request.target):
            if end not in scenario.network.index:
                raise InputError(unknown("node", end, scenario.network.index))
        if request.source == request.target:
            raise InputError(f"request {request.source}→{request.target} has only one end")
        scenario.service(request.service)
        demand = scenario.demand_index.get((request.target, request.source, *request.key[2:]))
        return demand if demand is not None and scenario.demands[demand].duplex else None

    def _booking(self, request: Request, decision: Decision) -> Booking:
        links = decision.links
        if decision.reserved_mbps:
            reserved_bps = tuple(map(to_bps, decision.reserved_mbps))
        else:
            reserved_bps = (to_bps(request.effective_mbps),) * len(links)
        if request.duplex:
            links = (*links, *self.plan.scenario.network.mirror(links))
            reserved_bps += reserved_bps[::-1]
        return Booking(links, reserved_bps, to_bps(request.mean_mbps))

    def _checked_booking(self, request: Request, decision: Decision) -> Booking:
        links, reserved_mbps = decision.links, decision.reserved_mbps
        problem = self._paths.problem(links, request.source, request.target, request.duplex)
        if reserved_mbps and not (
            len(reserved_mbps) == len(links)
            and all(request.mean_mbps <= mbps < math.inf for mbps in reserved_mbps)
        ):
            problem = "reserved_mbps needs one value per link, each at least the mean bandwidth"
        if problem is None:
            booking = self._booking(request, decision)
            if (short := self.ledger.short_link(booking)) is None:
                return booking
            label = self.plan.scenario.network.label(short)
            problem = f"link {label} {'has no room' if self.ledger.up[short] else 'is down'}"
        raise PluginError(
            f'method "{self.method.name}": admit_request made an invalid decision for '
            f"{request.source}→{request.target}: {problem}"
        )
