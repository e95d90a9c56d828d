"""A switch's control channel, which can fall silent without either end being told."""

import contextlib
import socket
import threading
from pathlib import Path


class Relay:
    """Passes bytes between whoever connects at ``near`` and the socket at ``far``.

    While it is silent, nothing passes: not even the news that one end has hung up.
    """

    def __init__(self, near: Path, far: Path) -> None:
        self.address = f"unix:{near}"
        self.sessions = 0
        """How many sessions have had an answer from the far end."""
        self._far = far
        self._passing = threading.Event()
        self._passing.set()
        self._listener = socket.create_server(str(near), family=socket.AF_UNIX)
        threading.Thread(target=self._accept, name="routefw-relay", daemon=True).start()

    def set_silent(self, silent: bool) -> None:
        (self._passing.clear if silent else self._passing.set)()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._passing.set()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near: socket.socket) -> None:
        self._passing.wait()
        with contextlib.suppress(OSError), near, socket.socket(socket.AF_UNIX) as far:
            far.connect(str(self._far))
            self.sessions += bool(far.recv(1, socket.MSG_PEEK))
            back = threading.Thread(target=self._pass_on, args=(far, near), daemon=True)
            back.start()
            self._pass_on(near, far)
            back.join()

    def _pass_on(self, source: socket.socket, target: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self._passing.wait()
                target.sendall(data)
        self._passing.wait()
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
