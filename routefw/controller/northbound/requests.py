"""What every request goes through: its id, its status code, and its place in the metrics."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar, cast
from weakref import WeakValueDictionary

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller import errors
from routefw.controller.intent.store import Store
from routefw.controller.waiting import Wanted, holding
from routefw.model import InputError, PluginError, RoutefwError

_log = logging.getLogger(__name__)

Asked = TypeVar("Asked", bound=Message)
Reply = TypeVar("Reply", bound=Message)

MAX_ID_LENGTH = 128
MAX_TEXT_BYTES = 2000
"""An error travels in a header, where a byte may take three, and clients refuse 8 kB of those."""
_METHODS = pb.DESCRIPTOR.services_by_name["Controller"].methods_by_name
_CODES = {
    errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    errors.ConflictError: grpc.StatusCode.ALREADY_EXISTS,
    errors.SwitchError: grpc.StatusCode.ABORTED,
    errors.LimitError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    errors.AbandonedError: grpc.StatusCode.CANCELLED,
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    PluginError: grpc.StatusCode.INTERNAL,
}


def code_of(error: RoutefwError) -> grpc.StatusCode:
    codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
    return next(codes, grpc.StatusCode.FAILED_PRECONDITION)


def abort(context: grpc.ServicerContext, error: RoutefwError) -> NoReturn:
    context.abort(code_of(error), errors.shortened(str(error), MAX_TEXT_BYTES))


def checked_id(name: str) -> str:
    if len(name) > MAX_ID_LENGTH:
        raise InputError(f"an id has at most {MAX_ID_LENGTH} characters, not {len(name)}")
    return name


def rpc(
    handler: Callable[[Any, Asked, Wanted], Reply],
) -> Callable[[Any, Asked, grpc.ServicerContext], Reply]:
    """Make a servicer's method of a handler that returns a reply or raises ``RoutefwError``."""
    name = handler.__name__

    def method(service: Any, request: Asked, context: grpc.ServicerContext) -> Reply:
        requests: Requests = service.requests
        try:
            return requests.run(name, partial(handler, service), request, context.is_active)
        except RoutefwError as error:
            abort(context, error)
        except Exception as error:
            _log.error("%s failed with %r", name, error, exc_info=True)
            context.abort(grpc.StatusCode.UNKNOWN, f"{error!a:.500}. This is a bug in routefw")

    return method


class Requests:
    """``observe`` is told each request's method, status code and duration."""

    def __init__(self, store: Store, observe: Callable[[str, str, float], None]) -> None:
        self._store = store
        self._observe = observe
        self._turns: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._finding_turn = threading.Lock()

    def run(
        self, name: str, handler: Callable[[Asked, Wanted], Reply], request: Asked, wanted: Wanted
    ) -> Reply:
        started, code = time.perf_counter(), grpc.StatusCode.UNKNOWN
        try:
            reply = self._once(name, handler, request, wanted)
            code = grpc.StatusCode.OK
            return reply
        except RoutefwError as error:
            code = code_of(error)
            raise
        finally:
            self._observe(name, code.name, time.perf_counter() - started)

    def _once(
        self, name: str, handler: Callable[[Asked, Wanted], Reply], request: Asked, wanted: Wanted
    ) -> Reply:
        """A retry waits for the first attempt, and gets its reply. A failure is not remembered."""
        request_id = checked_id(getattr(request, "request_id", ""))
        if not request_id or name == "PreviewPlan":
            return handler(request, wanted)
        content = name.encode() + request.SerializeToString(deterministic=True)
        digest = hashlib.sha256(content).digest()
        with self._finding_turn:
            turn = self._turns.setdefault(request_id, threading.Lock())
        with holding(turn, wanted):
            if saved := self._store.reply(request_id):
                if saved[0] != digest:
                    raise errors.ConflictError(f'request id "{request_id}" was for another request')
                return cast(Reply, GetMessageClass(_METHODS[name].output_type).FromString(saved[1]))
            reply = handler(request, wanted)
            self._store.save_reply(request_id, digest, reply.SerializeToString())
            return reply
