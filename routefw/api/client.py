"""A typed client for the controller."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from routefw.api.tls import Tls
from routefw.api.v1 import controller_pb2 as pb
from routefw.api.v1.controller_pb2_grpc import ControllerStub
from routefw.formats import (
    plan_from_json,
    plan_to_json,
    scenario_from_json,
    scenario_to_json,
    write_atomically,
)
from routefw.model import InputError, Inventory, Plan, Request, RoutefwError, Scenario

SERVICE = "routefw.api.v1.Controller"

Asked = TypeVar("Asked")
Reply = TypeVar("Reply")
Signal = str | tuple[str, Request] | tuple[str, Request, pb.Match | None]
"""A connection's id to release it; with a request, and perhaps a match, to admit it."""

_BAD_INPUT = {"INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS", "INTERNAL"}
_LONGEST_DEADLINE_S = 1e8
"""gRPC takes a deadline much beyond this for one that has passed."""


def keepalive(interval_s: float) -> list[tuple[str, int]]:
    """Options that have gRPC ping its peer while a call is open, and drop one that is dead."""
    interval_ms = round(min(max(interval_s * 1000, 1), 2**31 - 2))
    return [
        ("grpc.keepalive_time_ms", interval_ms),
        ("grpc.keepalive_timeout_ms", interval_ms),
        ("grpc.http2.ping_timeout_ms", interval_ms),
        ("grpc.http2.max_pings_without_data", 0),
    ]


_OPTIONS = [
    *keepalive(20.0),
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # Channels would otherwise share a connection, and its back-off after a restart.
    ("grpc.use_local_subchannel_pool", 1),
]


class ControllerError(RoutefwError):
    """A request failed. ``code`` is the name of its gRPC status, such as ``NOT_FOUND``."""

    def __init__(self, message: str, code: str = "UNKNOWN") -> None:
        super().__init__(message)
        self.code = code
        self.exit_status = 2 if code in _BAD_INPUT else 1


class Client:
    """Speaks to ``routefw serve``. Safe across threads. Every method may raise ``ControllerError``.

    ``timeout_s`` is each request's deadline, and may be ``math.inf``. A request that is sent again
    with the same ``request_id`` takes effect once.
    ``stub`` is the generated stub, for anything else.

        with Client() as client:
            client.apply(plan)
            call = client.admit("call-1", Request("A", "B", effective_mbps=2, mean_mbps=1))
    """

    def __init__(
        self, address: str = "127.0.0.1:50051", tls: Tls | None = None, timeout_s: float = 600.0
    ) -> None:
        self.address = address
        self.timeout_s = timeout_s
        if tls:
            self._channel = grpc.secure_channel(address, tls.client_credentials(), _OPTIONS)
        else:
            self._channel = grpc.insecure_channel(address, _OPTIONS)
        self.stub = ControllerStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            code, message = error.code().name, error.details() or ""
            if code == "UNAVAILABLE":
                message = (
                    f"no controller answers at {self.address}. Is `routefw serve` running there, "
                    f"with the same TLS settings? ({message.rpartition(': ')[2]})"
                )
            elif code == "DEADLINE_EXCEEDED":
                message = f"the controller at {self.address} did not answer in time"
            raise ControllerError(message, code) from None

    def _call(self, method: "grpc.UnaryUnaryMultiCallable[Asked, Reply]", request: Asked) -> Reply:
        with self._translated():
            return method(request, timeout=_deadline(self.timeout_s))

    def wait_until_serving(self, timeout_s: float = 30.0) -> None:
        """Return once the controller passes its health check."""
        check = health_pb2_grpc.HealthStub(self._channel).Check
        with self._translated():
            question = health_pb2.HealthCheckRequest(service=SERVICE)
            answer = check(question, timeout=_deadline(timeout_s), wait_for_ready=True)
        if answer.status != answer.SERVING:
            raise ControllerError(f"the controller at {self.address} is stopping", "UNAVAILABLE")

    def load_scenario(self, scenario: Scenario, *, request_id: str = "") -> pb.ScenarioSummary:
        """Give the controller a scenario for ``compute_plan``."""
        document = scenario_to_json(scenario)
        request = pb.LoadScenarioRequest(request_id=request_id, scenario_json=document)
        return self._call(self.stub.LoadScenario, request)

    def compute_plan(
        self,
        method: str,
        options: Mapping[str, Any] | None = None,
        seed: int = 0,
        *,
        request_id: str = "",
    ) -> Plan:
        """Have the controller plan its loaded scenario. The plan becomes its candidate."""
        settings = json.dumps(dict(options or {}))
        request = pb.ComputePlanRequest(
            request_id=request_id, method=method, options_json=settings, seed=seed
        )
        return plan_from_json(self._call(self.stub.ComputePlan, request).plan_json)

    def preview(
        self, plan: Plan | None = None, encoding: str = "mpls", *, admitted_only: bool = False
    ) -> pb.Change:
        """What ``apply`` would send."""
        return self._call(self.stub.PreviewPlan, _application(plan, encoding, admitted_only))

    def apply(
        self,
        plan: Plan | None = None,
        encoding: str = "mpls",
        *,
        admitted_only: bool = False,
        wait_s: float = 10.0,
        adapt_s: float = 0.0,
        margin: float | None = None,
        request_id: str = "",
    ) -> pb.Change:
        """Install a plan, or the candidate. Returns when the old plan's rules are gone.

        Switches get ``wait_s`` to connect. With ``admitted_only``, a service with calls carries
        only admitted connections. With ``adapt_s``, the plan's method runs that often on the
        measured traffic, and its plan goes in if it is better by ``margin``: 0.05 by default.
        """
        request = _application(plan, encoding, admitted_only)
        request.wait_s, request.adapt_s, request.request_id = wait_s, adapt_s, request_id
        if margin is not None:
            request.margin = margin
        return self._call(self.stub.ApplyPlan, request)

    def roll_back(self, *, to: int | None = None, request_id: str = "") -> pb.Change:
        """Apply a revision of the history again; by default, the one before that in force."""
        request = pb.RollBackRequest(request_id=request_id, revision=to)
        return self._call(self.stub.RollBack, request)

    def plan(self, revision: int | None = None) -> Plan:
        """The plan in force, with the method's updates and reroutes; or one of the history."""
        reply = self._call(self.stub.GetPlan, pb.GetPlanRequest(revision=revision))
        return plan_from_json(reply.plan_json)

    def history(self, events: int | None = None) -> pb.History:
        """The revisions that the controller keeps, and so many of the latest events, or all."""
        return self._call(self.stub.GetHistory, pb.GetHistoryRequest(events=events))

    def backup(self, path: str | os.PathLike[str]) -> int:
        """Write a whole copy of the controller's database here, or nothing. Returns its size."""
        if Path(f"{os.path.realpath(path)}-wal").exists():
            raise InputError(f"{path}: a database is in use there; choose another name")
        sizes = []

        def pieces() -> Iterator[bytes]:
            with self._translated():
                for chunk in self.stub.Backup(pb.BackupRequest(), _deadline(self.timeout_s)):
                    sizes.append(len(chunk.data))
                    yield chunk.data

        write_atomically(path, pieces())
        return sum(sizes)

    def update_paths(
        self, time_s: float = 0.0, *, topology_changed: bool = False, request_id: str = ""
    ) -> pb.Change:
        """Run the method's periodic update now, or its answer to a change of topology."""
        request = pb.UpdatePathsRequest(
            request_id=request_id, time_s=time_s, topology_changed=topology_changed
        )
        return self._call(self.stub.UpdatePaths, request)

    def admit(
        self,
        connection_id: str,
        request: Request,
        match: pb.Match | None = None,
        *,
        request_id: str = "",
    ) -> pb.Admission:
        """Ask for a connection. A refusal is an answer, not an error."""
        message = _admission(connection_id, request, match)
        message.request_id = request_id
        return self.admit_message(message)

    def admit_message(self, request: pb.AdmitRequest) -> pb.Admission:
        """Like ``admit``, but fields that are left out take the scenario's defaults."""
        return self._call(self.stub.Admit, request)

    def release(self, connection_id: str, *, request_id: str = "") -> None:
        request = pb.ReleaseRequest(request_id=request_id, connection_id=connection_id)
        self._call(self.stub.Release, request)

    def signal(self, signals: Iterable[Signal | pb.SignalRequest]) -> Iterator[pb.SignalReply]:
        """Admit and release over one stream, which has no deadline. Replies come in order."""
        with self._translated():
            yield from self.stub.Signal(map(_signal, signals))

    def heal(self, time_s: float = 0.0, *, request_id: str = "") -> pb.Change:
        """Try now to move each connection off failed and drained links. Warnings name the rest."""
        return self._call(self.stub.Heal, pb.HealRequest(request_id=request_id, time_s=time_s))

    def drain(self, link: str, *, request_id: str = "") -> pb.Change:
        """Move all traffic off the cables between two nodes (``A,B``). Warnings name what stays."""
        return self._call(self.stub.DrainLink, pb.LinkRequest(request_id=request_id, link=link))

    def restore(self, link: str, *, request_id: str = "") -> pb.Change:
        """Undo ``drain``."""
        return self._call(self.stub.RestoreLink, pb.LinkRequest(request_id=request_id, link=link))

    def audit(self) -> pb.Change:
        """Have every switch read and repaired now."""
        return self._call(self.stub.Audit, pb.AuditRequest())

    def discover(self, scenario: Scenario, *, wait_s: float = 10.0) -> Inventory:
        """Load a scenario, and find its inventory by LLDP."""
        self.load_scenario(scenario)
        reply = self._call(self.stub.Discover, pb.DiscoverRequest(wait_s=wait_s))
        inventory = scenario_from_json(reply.scenario_json).inventory
        assert inventory is not None
        return inventory

    def status(self, *, brief: bool = False) -> pb.Status:
        """Switches and links, and unless ``brief`` every trunk and connection."""
        return self._call(self.stub.GetStatus, pb.GetStatusRequest(brief=brief))

    def link_statistics(self, interval_s: float = 0.0) -> pb.LinkStatistics:
        """Each link's counters, and its rate over ``interval_s``."""
        request = pb.GetLinkStatisticsRequest(interval_s=interval_s)
        return self._call(self.stub.GetLinkStatistics, request)

    def traffic(self, interval_s: float = 2.0) -> pb.Traffic:
        """The traffic matrix, measured at the ingress over ``interval_s`` from now on."""
        return self._call(self.stub.GetTraffic, pb.TrafficRequest(interval_s=interval_s))

    def watch_traffic(self, interval_s: float = 2.0) -> Iterator[pb.Traffic]:
        """The matrices of one interval after another, until the controller stops."""
        return self._followed(self.stub.WatchTraffic(pb.TrafficRequest(interval_s=interval_s)))

    def events(self, after: int | None = None) -> Iterator[pb.Event]:
        """Events from this call on, or the recent ones that follow number ``after`` as well."""
        stream = self.stub.WatchEvents(pb.WatchEventsRequest(after=after))
        stream.initial_metadata()
        return self._followed(stream)

    def _followed(self, stream: "grpc._CallIterator[Reply]") -> Iterator[Reply]:
        try:
            with self._translated():
                yield from stream
        finally:
            stream.cancel()


def _deadline(timeout_s: float) -> float | None:
    if not timeout_s >= 0:
        raise InputError(f"a timeout must be 0 s or more, not {timeout_s}")
    return timeout_s if timeout_s < _LONGEST_DEADLINE_S else None


def _application(plan: Plan | None, encoding: str, admitted_only: bool) -> pb.ApplyPlanRequest:
    document = plan_to_json(plan) if plan else b""
    return pb.ApplyPlanRequest(plan_json=document, encoding=encoding, admitted_only=admitted_only)


def _admission(name: str, request: Request, match: pb.Match | None = None) -> pb.AdmitRequest:
    return pb.AdmitRequest(connection_id=name, match=match, **request._asdict())


def _signal(signal: Signal | pb.SignalRequest) -> pb.SignalRequest:
    if isinstance(signal, pb.SignalRequest):
        return signal
    if isinstance(signal, str):
        return pb.SignalRequest(release=pb.ReleaseRequest(connection_id=signal))
    return pb.SignalRequest(admit=_admission(*signal))
