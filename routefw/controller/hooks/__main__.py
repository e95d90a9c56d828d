"""A worker process: runs the hooks of one method at a time, as the controller asks."""

import fcntl
import os
import pickle
import sys
from dataclasses import fields
from multiprocessing.connection import Connection
from pkgutil import resolve_name
from typing import Any

import numpy as np

from routefw.model import (
    InfeasibleError,
    InputError,
    LinkState,
    Plan,
    PluginError,
    Request,
    RoutefwError,
)
from routefw.routing import BoundMethod
from routefw.routing.hosting.method import describe


class Calls:
    """The calls that a controller may make."""

    def bind(self, *arguments: Any) -> None:
        self._method = BoundMethod(*arguments)

    def run(self, hook: str, *arguments: Any) -> Any:
        return getattr(self._method, hook)(*arguments)

    def follow(self, plan: Plan) -> None:
        self._plan = plan
        self._buffers: list[bytearray] = []

    def admit(self, request: tuple[Any, ...], arrays: list[bytes]) -> tuple[Any, ...]:
        """A Request and a Decision travel as plain tuples, which pickle several times faster."""
        if not self._buffers:
            self._buffers = list(map(bytearray, arrays))
            self._state = _view(self._buffers)
        # In place, because a method may keep the arrays of a LinkState as a live view.
        for buffer, array in zip(self._buffers, arrays, strict=True):
            buffer[:] = array
        return tuple(self._method.admit_request(Request(*request), self._plan, self._state))


def _view(buffers: list[bytearray]) -> LinkState:
    arrays: dict[str, Any] = {
        field.name: np.frombuffer(
            memoryview(buffer).toreadonly(), np.bool_ if field.name == "up" else np.int64
        )
        for field, buffer in zip(fields(LinkState), buffers, strict=True)
    }
    return LinkState(**arrays)


def _die_with_the_controller() -> None:
    """Standard input is a pipe that only closes. The kernel's SIGIO then ends even a hung hook."""
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, fcntl.fcntl(0, fcntl.F_GETFL) | os.O_ASYNC)


def _portable(error: BaseException) -> RoutefwError:
    """A plugin's own subclass may not unpickle in the controller."""
    for kind in (InfeasibleError, InputError, PluginError):
        if isinstance(error, kind):
            return kind(str(error))
    return PluginError(str(error) if isinstance(error, RoutefwError) else describe(error))


def main() -> None:
    _die_with_the_controller()
    calls, controller = resolve_name(sys.argv[1])(), Connection(int(sys.argv[2]))
    while True:
        try:
            name, arguments = controller.recv()
            controller.send_bytes(pickle.dumps(getattr(calls, name)(*arguments)))
        except (EOFError, ConnectionError):
            return
        except Exception as error:
            controller.send(_portable(error))


if __name__ == "__main__":
    main()
