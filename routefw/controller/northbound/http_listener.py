"""Serves HTTP, or HTTPS, on a socket that is already listening."""

import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

Handler = Callable[..., BaseHTTPRequestHandler]

_PATIENCE_S = 10.0
"""A client that sends or takes nothing for this long is dropped."""
_MOST_CLIENTS = 64


@contextmanager
def serving(
    handler: Handler, listener: socket.socket, tls: ssl.SSLContext | None
) -> Iterator[None]:
    """Each client has a thread of its own, so a slow one holds up no other."""
    with _Server(handler) as server:
        server.socket.close()
        server.socket = listener
        if tls:
            # The handshake is left to each client's own thread.
            server.socket = tls.wrap_socket(listener, True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, handler: Handler) -> None:
        super().__init__(("", 0), handler, bind_and_activate=False)
        self._places = threading.BoundedSemaphore(_MOST_CLIENTS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        request.settimeout(_PATIENCE_S)
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, *_: Any) -> None:
        """A client that fails its handshake, or hangs up, needs no traceback."""
