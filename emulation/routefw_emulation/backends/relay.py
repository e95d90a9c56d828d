"""Passes a switch's control channel on, or the live page out of the sandbox."""

import contextlib
import socket
import threading
from pathlib import Path

from routefw.controller.listeners import Address, address_of
from routefw.controller.settings import Settings


class Relay:
    """Passes bytes between whoever connects at ``near``, a path or an address, and ``far``.

    While it is silent, nothing passes: not even the news that one end has hung up.
    """

    def __init__(self, near: Path | str, far: Path, purpose: str = "relay") -> None:
        text = f"unix:{near}" if isinstance(near, Path) else near
        self._near = Address(text, purpose, Settings())
        self._listener = self._near.listen()
        self.address = address_of(self._listener)
        self.sessions = 0
        """How many sessions have had an answer from the far end."""
        self._far = far
        self._passing = threading.Event()
        self._passing.set()
        threading.Thread(target=self._accept, name="routefw-relay", daemon=True).start()

    def set_silent(self, silent: bool) -> None:
        (self._passing.clear if silent else self._passing.set)()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._near.remove()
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
            there = threading.Thread(target=self._pass_on, args=(near, far), daemon=True)
            there.start()
            self.sessions += bool(far.recv(1, socket.MSG_PEEK))
            self._pass_on(far, near)
            there.join()

    def _pass_on(self, source: socket.socket, target: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self._passing.wait()
                target.sendall(data)
        self._passing.wait()
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
