"""The gRPC service: turns messages into calls on the controller."""

import json
import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from threading import BoundedSemaphore

import grpc

from routefw.api.v1 import controller_pb2 as pb
from routefw.api.v1.controller_pb2_grpc import ControllerServicer
from routefw.controller.controller import Controller
from routefw.controller.dataplane import Outcome
from routefw.controller.errors import AbandonedError, LimitError, shortened
from routefw.controller.intent.connection import Match
from routefw.controller.intent.record import Revision
from routefw.controller.intent.store import EVENTS_KEPT
from routefw.controller.northbound import status
from routefw.controller.northbound.requests import (
    MAX_TEXT_BYTES,
    Requests,
    abort,
    checked_id,
    code_of,
    rpc,
)
from routefw.controller.northbound.traffic import link_statistics, traffic_of
from routefw.controller.waiting import Wanted
from routefw.formats import plan_to_json
from routefw.model import InputError, Request, RoutefwError
from routefw.model.errors import require_amount

MAX_WATCHERS = 16
_USUAL_MARGIN = 0.05
_LEAST_INTERVAL_S = 0.1
_MAX_WARNING_BYTES = 2**20


class Service(ControllerServicer):
    def __init__(self, controller: Controller, requests: Requests) -> None:
        self.requests = requests
        self._controller = controller
        self._state = controller.state
        self._deployments = controller.deployments
        self._candidates = controller.candidates
        self._watchers = BoundedSemaphore(MAX_WATCHERS)

    @rpc
    def LoadScenario(self, request: pb.LoadScenarioRequest, _: Wanted) -> pb.ScenarioSummary:
        scenario = self._candidates.load_scenario(request.scenario_json)
        return pb.ScenarioSummary(
            name=scenario.name,
            nodes=len(scenario.network.nodes),
            links=len(scenario.network.links),
            demands=len(scenario.demand_arrays),
        )

    @rpc
    def ComputePlan(self, request: pb.ComputePlanRequest, wanted: Wanted) -> pb.PlanDocument:
        try:
            options = json.loads(request.options_json or "{}")
        except (ValueError, RecursionError):
            options = None
        if not isinstance(options, dict):
            raise InputError("options_json must be a JSON object")
        document = self._candidates.compute(request.method, options, request.seed, wanted)
        return pb.PlanDocument(plan_json=document)

    @rpc
    def PreviewPlan(self, request: pb.ApplyPlanRequest, wanted: Wanted) -> pb.Change:
        return self._change(self._deployments.preview(_revision(request), wanted))

    @rpc
    def ApplyPlan(self, request: pb.ApplyPlanRequest, wanted: Wanted) -> pb.Change:
        apply, wait_s = self._deployments.apply, _wait_s(request.wait_s)
        return self._change(apply(_revision(request), request.request_id, wait_s, wanted))

    @rpc
    def RollBack(self, request: pb.RollBackRequest, wanted: Wanted) -> pb.Change:
        number = request.revision if request.HasField("revision") else None
        return self._change(self._deployments.roll_back(number, request.request_id, wanted))

    @rpc
    def GetPlan(self, request: pb.GetPlanRequest, _: Wanted) -> pb.PlanDocument:
        intent = self._state.require_plan()
        if request.HasField("revision"):
            document = self._state.store.revision(request.revision).document
        else:
            document = (
                intent.document if intent.plan is intent.applied else plan_to_json(intent.plan)
            )
        return pb.PlanDocument(plan_json=document)

    @rpc
    def UpdatePaths(self, request: pb.UpdatePathsRequest, wanted: Wanted) -> pb.Change:
        require_amount(request.time_s, "time_s")
        update, changed = self._controller.rerouting.update, request.topology_changed
        return self._change(update(request.time_s, wanted, topology_changed=changed))

    @rpc
    def Heal(self, request: pb.HealRequest, wanted: Wanted) -> pb.Change:
        require_amount(request.time_s, "time_s")
        healing = self._controller.rerouting.healing
        tally = healing.restore(request.time_s, wanted)
        intent = self._state.require_plan()
        return self._change(
            Outcome(tally, warnings=healing.left_on(intent.failed | intent.drained))
        )

    def _admit(self, request: pb.AdmitRequest, wanted: Wanted) -> pb.Admission:
        name = checked_id(request.connection_id or request.request_id or uuid.uuid4().hex)
        match = Match(*(getattr(request.match, field) for field in Match._fields))
        admitted = self._controller.admissions.admit(name, self._call(request), match, wanted)
        if isinstance(admitted, str):
            return pb.Admission(reason=shortened(admitted, MAX_TEXT_BYTES))
        return pb.Admission(admitted=True, connection=status.admitted_status(self._state, admitted))

    def _release(self, request: pb.ReleaseRequest, wanted: Wanted) -> pb.Released:
        self._controller.admissions.release(checked_id(request.connection_id), wanted)
        return pb.Released(connection_id=request.connection_id)

    @rpc
    def Admit(self, request: pb.AdmitRequest, wanted: Wanted) -> pb.Admission:
        return self._admit(request, wanted)

    @rpc
    def Release(self, request: pb.ReleaseRequest, wanted: Wanted) -> pb.Released:
        return self._release(request, wanted)

    def Signal(
        self, requests: Iterator[pb.SignalRequest], context: grpc.ServicerContext
    ) -> Iterator[pb.SignalReply]:
        for request in requests:
            try:
                reply = self._signal(request, context.is_active)
            except RoutefwError as error:
                reply = pb.SignalReply(
                    failure=pb.Failure(
                        code=code_of(error).name, message=shortened(str(error), MAX_TEXT_BYTES)
                    )
                )
            yield reply

    def _signal(self, request: pb.SignalRequest, wanted: Wanted) -> pb.SignalReply:
        run = self.requests.run
        if request.HasField("admit"):
            return pb.SignalReply(admission=run("Admit", self._admit, request.admit, wanted))
        if request.HasField("release"):
            return pb.SignalReply(released=run("Release", self._release, request.release, wanted))
        raise InputError("a signal must admit or release")

    @rpc
    def DrainLink(self, request: pb.LinkRequest, wanted: Wanted) -> pb.Change:
        rerouting = self._controller.rerouting
        return self._change(rerouting.set_drained(request.link, wanted, drained=True))

    @rpc
    def RestoreLink(self, request: pb.LinkRequest, wanted: Wanted) -> pb.Change:
        rerouting = self._controller.rerouting
        return self._change(rerouting.set_drained(request.link, wanted, drained=False))

    @rpc
    def Audit(self, request: pb.AuditRequest, wanted: Wanted) -> pb.Change:
        return self._change(self._state.plane.audit(wanted))

    @rpc
    def Discover(self, request: pb.DiscoverRequest, wanted: Wanted) -> pb.ScenarioDocument:
        return pb.ScenarioDocument(
            scenario_json=self._candidates.discover(_wait_s(request.wait_s), wanted)
        )

    @rpc
    def GetStatus(self, request: pb.GetStatusRequest, _: Wanted) -> pb.Status:
        return status.status_of(self._controller, brief=request.brief)

    @rpc
    def GetLinkStatistics(
        self, request: pb.GetLinkStatisticsRequest, wanted: Wanted
    ) -> pb.LinkStatistics:
        require_amount(request.interval_s, "interval_s")
        self._controller.measuring.require_counters()
        return link_statistics(self._state, request.interval_s, wanted)

    @rpc
    def GetTraffic(self, request: pb.TrafficRequest, wanted: Wanted) -> pb.Traffic:
        require_amount(request.interval_s, "interval_s")
        return traffic_of(self._controller.measuring.measure(request.interval_s, wanted))

    def WatchTraffic(
        self, request: pb.TrafficRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Traffic]:
        with self._watching(context) as wanted:
            interval_s = _repeated(request.interval_s, "the interval of a series")
            yield from map(traffic_of, self._controller.measuring.series(interval_s, wanted))

    @contextmanager
    def _watching(self, context: grpc.ServicerContext) -> Iterator[Wanted]:
        """A stream that ends only when the client leaves, or the controller stops."""
        if not self._watchers.acquire(blocking=False):
            abort(context, LimitError(f"{MAX_WATCHERS} clients are watching already"))
        try:
            yield lambda: context.is_active() and not self._controller.stopping.is_set()
        except AbandonedError:
            pass
        except RoutefwError as error:
            abort(context, error)
        finally:
            self._watchers.release()

    def WatchEvents(
        self, request: pb.WatchEventsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Event]:
        events = self._state.events
        with self._watching(context) as wanted:
            after = request.after if request.HasField("after") else events.latest
            context.send_initial_metadata(())  # Tells the client that it will miss nothing.
            for event in events.follow(after, wanted):
                yield pb.Event(**event._asdict())

    @rpc
    def GetHistory(self, request: pb.GetHistoryRequest, _: Wanted) -> pb.History:
        store, most = (
            self._state.store,
            request.events if request.HasField("events") else EVENTS_KEPT,
        )
        return pb.History(
            revisions=[pb.Revision(**revision._asdict()) for revision in store.revisions()],
            events=[pb.Event(**event._asdict()) for event in store.events(most)],
        )

    def Backup(
        self, request: pb.BackupRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.BackupChunk]:
        try:
            for data in self._state.store.database.backup():
                yield pb.BackupChunk(data=data)
        except RoutefwError as error:
            abort(context, error)

    def _change(self, outcome: Outcome) -> pb.Change:
        tally, intent = outcome.tally, self._state.intent
        return pb.Change(
            messages_sent=tally.total(),
            added=tally["add"],
            changed=tally["change"],
            removed=tally["remove"],
            revision=intent.revision.number if intent else 0,
            replanned=outcome.replanned,
            warnings=[shortened(warning, _MAX_WARNING_BYTES) for warning in outcome.warnings],
        )

    def _call(self, request: pb.AdmitRequest) -> Request:
        require_amount(request.time_s, "time_s")
        scenario = self._state.require_plan().plan.scenario
        service = request.service or scenario.services[0].name
        effective_mbps = request.effective_mbps
        if not request.HasField("effective_mbps"):
            effective_mbps = scenario.calls(service).effective_mbps
        mean_mbps = request.mean_mbps if request.HasField("mean_mbps") else effective_mbps
        vpn = request.vpn if request.HasField("vpn") else None
        ends = request.source, request.target
        return Request(
            *ends, effective_mbps, mean_mbps, service, vpn, request.duplex, request.time_s
        )


def _wait_s(seconds: float) -> float:
    """It may be infinite: the wait ends with the request."""
    if not seconds >= 0:
        raise InputError(f"wait_s must be 0 or more, not {seconds}")
    return seconds


def _repeated(interval_s: float, what: str) -> float:
    if not _LEAST_INTERVAL_S <= interval_s < math.inf:
        raise InputError(f"{what} must be {_LEAST_INTERVAL_S} s or more, not {interval_s:g}")
    return interval_s


def _revision(request: pb.ApplyPlanRequest) -> Revision:
    revision = Revision(request.plan_json, request.encoding or "mpls", request.admitted_only)
    if not request.adapt_s:
        if request.HasField("margin"):
            raise InputError("a margin is for adapting; give the interval as well")
        return revision
    margin = request.margin if request.HasField("margin") else _USUAL_MARGIN
    if not 0 <= margin < 1:
        raise InputError(f"the margin must be from 0 to under 100%, not {margin:.0%}")
    adapt_s = _repeated(request.adapt_s, "the interval of adapting")
    return revision._replace(adapt_s=adapt_s, margin=margin)
