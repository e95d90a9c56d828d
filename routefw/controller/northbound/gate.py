"""What a call meets before its handler: a count of places, and the parsing of its messages."""

from collections.abc import Callable
from threading import BoundedSemaphore
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from routefw.api.client import SERVICE
from routefw.controller.errors import LimitError
from routefw.controller.northbound.requests import abort
from routefw.model import InputError

SPARE_PLACES = 8
"""For health checks and drains, which must get in however many others are waiting."""
_URGENT = {f"/{SERVICE}/DrainLink", f"/{SERVICE}/RestoreLink", "/grpc.health.v1.Health/Check"}


class Gate(grpc.ServerInterceptor):
    """Left to itself, gRPC calls a message that it cannot parse an internal error."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._free = BoundedSemaphore(places)
        self._handlers: dict[str, Any] = {}

    def intercept_service(self, continuation: Any, details: Any) -> Any:
        if details.method not in self._handlers:
            if (handler := continuation(details)) is None:
                return None
            self._handlers[details.method] = self._guarded(handler, details.method)
        return self._handlers[details.method]

    def _guarded(self, handler: Any, method: str) -> Any:
        asks, answers = (
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, f"{asks}_{answers}")

        def guarded(received: Any, context: grpc.ServicerContext, *send: Any) -> Any:
            if method not in _URGENT:
                self._take_place(context)
            parse = _parser(handler.request_deserializer, context)
            request = map(parse, received) if handler.request_streaming else parse(received)
            return behaviour(request, context, *send)

        guarded.__dict__.update(getattr(behaviour, "__dict__", {}))  # Says how gRPC is to call it.
        make = getattr(grpc, f"{asks}_{answers}_rpc_method_handler")
        return make(guarded, response_serializer=handler.response_serializer)

    def _take_place(self, context: grpc.ServicerContext) -> None:
        if not self._free.acquire(blocking=False):
            abort(context, LimitError(f"{self._places} requests are in progress already"))
        if not context.add_callback(self._free.release):
            self._free.release()


def _parser(parse: Callable[[bytes], Any], context: grpc.ServicerContext) -> Callable[[bytes], Any]:
    def parsed(data: bytes) -> Any:
        try:
            return parse(data)
        except DecodeError as error:
            abort(context, InputError(f"the request is malformed: {error}"))

    return parsed
