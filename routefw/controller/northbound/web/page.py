"""Answers a browser's requests."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from google.protobuf.json_format import MessageToJson

from routefw.controller.controller import Controller
from routefw.controller.northbound.http_listener import Handler
from routefw.controller.northbound.status import status_of
from routefw.controller.northbound.web.hosts import Hosts


@contextmanager
def live_page(controller: Controller) -> Iterator[Handler]:
    yield partial(_Request, controller, Hosts(controller.state.settings))


class _Request(BaseHTTPRequestHandler):
    def __init__(self, controller: Controller, hosts: Hosts, *arguments: Any) -> None:
        self._controller, self._hosts = controller, hosts
        super().__init__(*arguments)

    def do_GET(self) -> None:
        if not self._hosts.allow(self.headers.get("Host", ""), self.connection.getsockname()[0]):
            self.send_error(HTTPStatus.FORBIDDEN)
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(MessageToJson(status_of(self._controller, brief=True)).encode())

    def log_message(self, *_: Any) -> None:
        pass
