"""The real ``routefw serve``, as a process that can be killed and started again."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from routefw.api import Client
from routefw.model import RoutefwError
from routefw.routing import Method, find_method
from routefw.routing.discovery import is_installed
from routefw_emulation.sandbox import PATIENCE_S, Sandbox, wait_until

_LOG, _READY = "controller.log", "controller.json"
_EXIT_S = 5.0
_LONGEST_CALL_S = 3600.0  # A call may wait for a method's solver.
_WITH_METHODS = """
import pathlib, pickle, sys
from routefw.cli.main import main
pickle.loads(pathlib.Path(sys.argv.pop(1)).read_bytes())
main()
"""


class ControllerProcess:
    """Listens only on sockets in the sandbox's folder, and keeps its database there."""

    def __init__(self, sandbox: Sandbox, methods: Iterable[str], flags: Iterable[str]) -> None:
        self._sandbox = sandbox
        self._address = f"unix:{sandbox.folder}/grpc.sock"
        self.openflow_socket = sandbox.folder / "openflow.sock"
        self.openflow = f"unix:{self.openflow_socket}"
        self._flags = [
            *("--listen", self._address, "--openflow", self.openflow, "--json"),
            *("--database", str(sandbox.folder / "intent.db")),
            # An audit would quietly repair what the checks are there to find.
            *("--audit-interval", "0"),
            *flags,
        ]
        self._program = _program(methods, sandbox.folder / "methods.pickle")
        self._client: Client | None = None
        self.start()

    def start(self) -> None:
        """Start the process, without waiting for it."""
        with (self._sandbox.folder / _READY).open("wb") as ready:
            command = (sys.executable, "-P", *self._program, "serve", *self._flags)
            self._process = self._sandbox.spawn(*command, log=_LOG, stdout=ready)

    @property
    def running(self) -> bool:
        return self._process.returncode is None

    def connect(self) -> Client:
        """The gRPC client, once the controller is serving."""
        self._sandbox.require_alive(self._process, "the controller", _LOG)
        if self._client is None:
            wait_until(self._is_ready, "the controller to start")
            self._client = Client(self._address, timeout_s=_LONGEST_CALL_S)
            self._client.wait_until_serving(PATIENCE_S)
        return self._client

    def _is_ready(self) -> bool:
        self._sandbox.require_alive(self._process, "the controller", _LOG)
        return b'"grpc"' in (self._sandbox.folder / _READY).read_bytes()

    def stop(self) -> None:
        """SIGTERM first, so that the controller ends its workers before we return."""
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)
        self.kill()

    def kill(self) -> None:
        """SIGKILL: the controller gets no chance to tidy up."""
        self._process.kill()
        self._process.wait()
        if self._client:
            self._client.close()
            self._client = None


def _program(names: Iterable[str], file: Path) -> tuple[str, ...]:
    """Python's arguments for a ``routefw`` that knows these methods, wherever they are defined."""
    methods: list[Method] = []
    for name in dict.fromkeys(names):
        # A saved plan may name a method that is not here. The controller says if it needs it.
        with contextlib.suppress(RoutefwError):
            methods += (part for part in find_method(name).parts if not is_installed(part))
    if not methods:
        return "-m", "routefw"
    file.write_bytes(pickle.dumps(methods))
    return "-c", _WITH_METHODS, str(file)
