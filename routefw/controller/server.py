"""A running controller, with its listeners."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self, cast

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from routefw.api.client import SERVICE, keepalive
from routefw.api.v1.controller_pb2_grpc import add_ControllerServicer_to_server
from routefw.controller.background import Background
from routefw.controller.controller import Controller
from routefw.controller.intent.store import Store
from routefw.controller.listeners import Address, address_of
from routefw.controller.northbound.gate import SPARE_PLACES, Gate
from routefw.controller.northbound.http_listener import Handler, serving
from routefw.controller.northbound.metrics import Metrics
from routefw.controller.northbound.requests import Requests
from routefw.controller.northbound.service import Service
from routefw.controller.northbound.web.page import live_page
from routefw.controller.openflow.driver import OpenFlow
from routefw.controller.pcep.driver import Pcep
from routefw.controller.settings import Settings
from routefw.model import InputError

_GRACE_S = 2.0


class Server:
    """Serves from the moment it is made. The addresses are those that it really listens on."""

    grpc_address: str
    openflow_address: str
    metrics_address: str | None = None
    web_address: str | None = None
    pcep_address: str | None = None

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        with ExitStack() as self._cleanup:
            self._start()
            self._cleanup = self._cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Finish the requests in progress, and stop. The switches keep forwarding."""
        self._cleanup.close()

    def _start(self) -> None:
        settings, cleanup = self._settings, self._cleanup
        api = Address(settings.listen, "gRPC", settings)
        openflow = Address(settings.openflow, "OpenFlow", settings)
        scraped = Address(settings.metrics, "metrics", settings) if settings.metrics else None
        viewed = Address(settings.web, "web", settings) if settings.web else None
        pcep = Address(settings.pcep, "PCEP", settings, has_tls=False) if settings.pcep else None
        tls = settings.tls.server_context() if settings.tls else None
        store = Store(settings.database)
        cleanup.callback(store.close)
        listener = self._listen(openflow)
        self.openflow_address = address_of(listener)
        background = Background()
        controller = Controller(settings, store, background, lambda s: OpenFlow(s, background))
        switches = cast(OpenFlow, controller.state.switches)
        routers = Pcep(controller.state, controller.admissions, background) if pcep else None
        controller.state.routers = routers
        # Stopping leaves the switches as they are: they go on forwarding.
        cleanup.callback(background.join)
        cleanup.callback(switches.app.close)
        cleanup.callback(controller.state.workers.close)
        cleanup.callback(background.stopping.set)
        controller.start()
        switches.start()
        if pcep and routers:
            self.pcep_address = address_of(calls := self._listen(pcep))
            cleanup.callback(routers.start(calls).close)
        metrics = Metrics(controller)
        if scraped:
            self.metrics_address = self._serve_http(scraped, metrics.handler(), tls)
        if viewed:
            page = cleanup.enter_context(live_page(controller))
            self.web_address = self._serve_http(viewed, page, tls)
        self._serve_api(api, Service(controller, Requests(store, metrics.observe)))
        cleanup.callback(controller.stopping.set)
        switches.app.listen(listener, tls)

    def _listen(self, address: Address) -> socket.socket:
        listener = self._cleanup.enter_context(address.listen())
        self._cleanup.callback(address.remove)
        return listener

    def _serve_http(self, address: Address, handler: Handler, tls: ssl.SSLContext | None) -> str:
        listener = self._listen(address)
        bound = address_of(listener)
        self._cleanup.enter_context(serving(handler, listener, tls))
        return bound

    def _serve_api(self, address: Address, service: Service) -> None:
        settings = self._settings
        server = grpc.server(
            ThreadPoolExecutor(settings.max_pending + SPARE_PLACES),
            maximum_concurrent_rpcs=settings.max_pending + SPARE_PLACES,
            interceptors=[Gate(settings.max_pending)],
            options=[
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", settings.max_message_mb * 10**6),
                *keepalive(settings.keepalive_s),
                # A client may ping us as often as once a second.
                ("grpc.http2.min_ping_interval_without_data_ms", 1000),
            ],
        )
        add_ControllerServicer_to_server(service, server)
        checks = health.HealthServicer()
        checks.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        services = SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME
        reflection.enable_server_reflection(services, server)
        self._bind(server, address)
        server.start()
        self._cleanup.callback(lambda: server.stop(_GRACE_S).wait())
        self._cleanup.callback(checks.enter_graceful_shutdown)

    def _bind(self, server: grpc.Server, address: Address) -> None:
        # gRPC does not say why it cannot bind, and would take over a live socket's path.
        with address.listen() as trial:
            self.grpc_address = address_of(trial)
        try:
            if tls := self._settings.tls:
                server.add_secure_port(self.grpc_address, tls.server_credentials())
            else:
                server.add_insecure_port(self.grpc_address)
        except RuntimeError:
            raise InputError(f"gRPC cannot listen on {self.grpc_address}") from None
