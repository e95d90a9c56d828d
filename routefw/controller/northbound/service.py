"""The gRPC service: turns messages into calls on the controller."""

import json
import uuid
from collections.abc import Iterator
from threading import BoundedSemaphore

import grpc

from routefw.api.v1 import controller_pb2 as pb
from routefw.api.v1.controller_pb2_grpc import ControllerServicer
from routefw.controller.controller import Controller
from routefw.controller.errors import LimitError
from routefw.controller.intent.connection import Match
from routefw.controller.intent.store import Deployment
from routefw.controller.northbound import status
from routefw.controller.northbound.requests import Requests, abort, checked_id, code_of, rpc
from routefw.controller.steps.state import Outcome
from routefw.controller.waiting import Wanted
from routefw.model import InputError, Request, RoutefwError
from routefw.model.errors import require_amount

MAX_WATCHERS = 16


class Service(ControllerServicer):
    def __init__(self, controller: Controller, requests: Requests) -> None:
        self.requests = requests
        self._controller = controller
        self._state = controller.state
        self._deployments = controller.deployments
        self._watchers = BoundedSemaphore(MAX_WATCHERS)

    @rpc
    def LoadScenario(self, request: pb.LoadScenarioRequest, _: Wanted) -> pb.ScenarioSummary:
        scenario = self._deployments.load_scenario(request.scenario_json)
        return pb.ScenarioSummary(
            name=scenario.name,
            nodes=len(scenario.network.nodes),
            links=len(scenario.network.links),
            demands=len(scenario.demands),
        )

    @rpc
    def ComputePlan(self, request: pb.ComputePlanRequest, wanted: Wanted) -> pb.PlanDocument:
        try:
            options = json.loads(request.options_json or "{}")
        except (ValueError, RecursionError):
            options = None
        if not isinstance(options, dict):
            raise InputError("options_json must be a JSON object")
        document = self._deployments.compute(request.method, options, request.seed, wanted)
        return pb.PlanDocument(plan_json=document)

    @rpc
    def PreviewPlan(self, request: pb.ApplyPlanRequest, wanted: Wanted) -> pb.Change:
        return self._change(self._deployments.preview(_deployment(request), wanted))

    @rpc
    def ApplyPlan(self, request: pb.ApplyPlanRequest, wanted: Wanted) -> pb.Change:
        apply = self._deployments.apply
        return self._change(apply(_deployment(request), request.request_id, request.wait_s, wanted))

    @rpc
    def RollBack(self, request: pb.RollBackRequest, wanted: Wanted) -> pb.Change:
        return self._change(self._deployments.roll_back(request.request_id, wanted))

    @rpc
    def GetPlan(self, request: pb.GetPlanRequest, _: Wanted) -> pb.PlanDocument:
        return pb.PlanDocument(plan_json=self._state.require_plan().intent.current)

    @rpc
    def UpdatePaths(self, request: pb.UpdatePathsRequest, wanted: Wanted) -> pb.Change:
        require_amount(request.time_s, "time_s")
        update, changed = self._controller.rerouting.update, request.topology_changed
        return self._change(update(request.time_s, wanted, topology_changed=changed))

    def _admit(self, request: pb.AdmitRequest, wanted: Wanted) -> pb.Admission:
        name = checked_id(request.connection_id or request.request_id or uuid.uuid4().hex)
        match = Match(*(getattr(request.match, field) for field in Match._fields))
        admitted = self._controller.admissions.admit(name, self._call(request), match, wanted)
        if isinstance(admitted, str):
            return pb.Admission(reason=admitted)
        health = status.path_health(self._state, admitted.decision.links)
        return pb.Admission(admitted=True, connection=status.connection_status(admitted, health))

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
                    failure=pb.Failure(code=code_of(error).name, message=str(error))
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
        return self._change(self._controller.upkeep.audit(wanted))

    @rpc
    def Discover(self, request: pb.DiscoverRequest, wanted: Wanted) -> pb.ScenarioDocument:
        return pb.ScenarioDocument(scenario_json=self._deployments.discover(request.wait_s, wanted))

    @rpc
    def GetStatus(self, request: pb.GetStatusRequest, wanted: Wanted) -> pb.Status:
        return status.status_of(self._controller, wanted, brief=request.brief)

    @rpc
    def GetLinkStatistics(
        self, request: pb.GetLinkStatisticsRequest, wanted: Wanted
    ) -> pb.LinkStatistics:
        require_amount(request.interval_s, "interval_s")
        return status.link_statistics(self._state, request.interval_s, wanted)

    def WatchEvents(
        self, request: pb.WatchEventsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Event]:
        events, stopping = self._state.events, self._controller.stopping
        if not self._watchers.acquire(blocking=False):
            abort(context, LimitError(f"{MAX_WATCHERS} clients are watching already"))
        try:
            after = request.after if request.HasField("after") else events.latest
            context.send_initial_metadata(())  # Tells the client that it will miss nothing.
            for event in events.follow(
                after, lambda: context.is_active() and not stopping.is_set()
            ):
                yield pb.Event(**event._asdict())
        finally:
            self._watchers.release()

    def _change(self, outcome: Outcome) -> pb.Change:
        tally, in_force = outcome.tally, self._state.in_force
        return pb.Change(
            messages_sent=tally.total(),
            added=tally["add"],
            changed=tally["change"],
            removed=tally["remove"],
            revision=in_force.intent.revision if in_force else 0,
            replanned=outcome.replanned,
            warnings=outcome.warnings,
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


def _deployment(request: pb.ApplyPlanRequest) -> Deployment:
    return Deployment(request.plan_json, request.encoding or "mpls", request.admitted_only)
