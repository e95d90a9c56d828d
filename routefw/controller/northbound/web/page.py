"""Answers a browser's requests: the page's files, and the data that its scripts ask for."""

import gzip
import json
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from typing import Any

from routefw.controller.controller import Controller
from routefw.controller.errors import AbandonedError
from routefw.controller.northbound.http_listener import Handler
from routefw.controller.northbound.web.hosts import Hosts
from routefw.controller.northbound.web.listing import Query
from routefw.controller.northbound.web.views import Views
from routefw.drawing import ASSETS
from routefw.model import InputError, RoutefwError

_log = logging.getLogger(__name__)

_OWN = Path(__file__).with_name("assets")
_VIEWS = {
    f"/{view.__name__}.json": view
    for view in (Views.overview, Views.map, Views.trunks, Views.connections)
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_UNPACKED_BYTES = 2**12
_PIECE_BYTES = 2**14
_HEADERS = {
    # Plotly sets styles inline. No script runs but those that are served as files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
}


@contextmanager
def live_page(controller: Controller) -> Iterator[Handler]:
    served = {f"/{file.name}": file for file in (*ASSETS.iterdir(), *_OWN.iterdir())}
    served["/"] = _OWN / "live.html"
    served["/plotly.js"] = Path(str(files("plotly")), "package_data", "plotly.min.js")
    with closing(Views(controller)) as views:
        yield partial(_Request, views, served, Hosts(controller.state.settings))


class _Request(BaseHTTPRequestHandler):
    def __init__(self, views: Views, served: dict[str, Path], hosts: Hosts, *rest: Any) -> None:
        self._views, self._served, self._hosts = views, served, hosts
        super().__init__(*rest)

    def do_GET(self) -> None:
        (path, _, query), named = self.path.partition("?"), self.headers.get_all("Host", [])
        if len(named) != 1 or not self._hosts.allow(named[0], self.connection.getsockname()):
            advice = "This page is not served under that name. Add it with --web-host NAME."
            self._reply(HTTPStatus.FORBIDDEN, advice.encode())
        elif self.command not in ("GET", "HEAD"):
            self._reply(HTTPStatus.METHOD_NOT_ALLOWED, b"This page is read-only.")
        elif file := self._served.get(path):
            self._reply(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
        elif path in _VIEWS:
            self._reply(*self._view(path, query))
        else:
            self._reply(HTTPStatus.NOT_FOUND, b"There is no such page.")

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def _view(self, path: str, query: str) -> tuple[HTTPStatus, bytes, str]:
        try:
            document = _VIEWS[path](self._views, Query.parse(query))
            return HTTPStatus.OK, json.dumps(document).encode(), "application/json"
        except AbandonedError:  # The drawer is busy with another viewer.
            status, text = HTTPStatus.NO_CONTENT, ""
        except InputError as error:
            status, text = HTTPStatus.BAD_REQUEST, str(error)
        except RoutefwError as error:
            status, text = HTTPStatus.SERVICE_UNAVAILABLE, str(error)
        except Exception as error:
            status, text = HTTPStatus.INTERNAL_SERVER_ERROR, f"{error!r}. This is a bug in routefw"
            _log.error("the live page: %s", text, exc_info=True)
        return status, text.encode(errors="replace"), "text/plain"

    def _reply(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        if len(body) > _UNPACKED_BYTES and "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        about = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | about).items():
            self.send_header(name, value)
        self.end_headers()
        # The socket's timeout is for one write, so a slow viewer gets the whole in pieces.
        for first in range(0, len(body) * (self.command != "HEAD"), _PIECE_BYTES):
            self.wfile.write(body[first : first + _PIECE_BYTES])

    def version_string(self) -> str:
        return "routefw"

    def log_message(self, *_: Any) -> None:
        """A viewer asks every second, which would drown the log."""
