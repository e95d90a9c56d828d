"""The controller's end of a worker process."""

import contextlib
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

from routefw.controller.errors import AbandonedError
from routefw.controller.waiting import POLL_S, Wanted, always
from routefw.model import PluginError, RoutefwError

_STDERR = 2


class Worker:
    """Takes one call at a time. After a crash or a timeout, the next call starts a new process.

    ``calls`` names the class whose methods the process runs, as ``module:Class``.
    """

    def __init__(self, calls: str = "__main__:Calls") -> None:
        self._arguments = sys.executable, "-P", "-m", "routefw.controller.hooks", calls
        self.loaded: dict[str, object] = {}
        """What the process has been sent, so that it is not sent again."""
        self._process: subprocess.Popen[bytes] | None = None
        self._changing = threading.Lock()
        self._closed = False

    def start(self) -> None:
        """Start the process now if there is none, so that the first call need not wait for it."""
        with self._changing:
            if self._closed:
                raise AbandonedError("the controller is stopping")
            if self._process:
                return
            ours, theirs = socket.socketpair()
            with theirs:
                self._process = subprocess.Popen(
                    [*self._arguments, str(theirs.fileno())],
                    stdin=subprocess.PIPE,
                    stdout=_STDERR,
                    pass_fds=[theirs.fileno()],
                    process_group=0,
                )
            self._connection = Connection(ours.detach())
            self._answered = select.poll()
            self._answered.register(self._connection, select.POLLIN)

    def call(
        self, name: str, *arguments: Any, what: str, timeout_s: float, wanted: Wanted = always
    ) -> Any:
        """Call a method of the worker's ``Calls``. ``what`` names the work in errors."""
        self.start()
        deadline = time.monotonic() + timeout_s
        try:
            self._connection.send_bytes(pickle.dumps((name, arguments)))
            while not self._answered.poll(POLL_S * 1000):
                if self._closed or not wanted():
                    self._kill()
                    raise AbandonedError(f"{what} was stopped, as its answer is no longer wanted")
                if time.monotonic() > deadline:
                    self._kill()
                    raise PluginError(f"{what} took over {timeout_s:g} s, and was stopped")
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise PluginError(f"{what} crashed its process ({self._kill()})") from None
        if isinstance(answer, RoutefwError):
            raise answer
        return answer

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _kill(self) -> str:
        """End the process and whatever it started, and say how it ended."""
        with self._changing:
            process, self._process = self._process, None
            self.loaded.clear()
            if process is None:
                return "stopped"
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
        status = process.returncode
        return f"exit status {status}" if status >= 0 else str(signal.strsignal(-status))
