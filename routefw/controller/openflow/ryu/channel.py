"""A switch's socket, plain or TLS, made safe for one reader and many writers."""

import contextlib
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

_CHUNK = 2**16
_PROBES = 3
_NOT_YET = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Channel:
    """Has the part of a socket's interface that os-ken's ``Datapath`` uses.

    A write never waits for the switch. Any failure reads as the end of the stream: os-ken would
    retry a TLS error for ever.
    """

    def __init__(self, sock: socket.socket, timeout_s: float, probe: Callable[[], None]) -> None:
        self.deadline: float | None = time.monotonic() + timeout_s
        """When to give up on the handshake."""
        self._socket = sock
        self._timeout_ms = timeout_s * 1000
        self._probe = probe
        self._unread = memoryview(b"")
        self._listening = False
        self._backlog: deque[memoryview] = deque()
        self._queueing = threading.Lock()
        # OpenSSL allows one call at a time on a connection.
        self._calling = threading.Lock()
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(sock, select.POLLIN)
        self._writable.register(sock, select.POLLOUT)
        sock.setblocking(False)

    def setsockopt(self, *option: Any) -> None:
        if self._socket.family != socket.AF_UNIX:
            self._socket.setsockopt(*option)

    def settimeout(self, _: float) -> None:
        """The channel keeps its own time."""

    def recv(self, size: int) -> bytes:
        if not self._unread:
            self._unread = memoryview(self._receive())
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)

    def _receive(self) -> bytes:
        silences = 0
        while silences < _PROBES and not (self.deadline and time.monotonic() > self.deadline):
            decrypted = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
            if not (decrypted or self._listen()):
                silences += 1
                self._probe()
                continue
            try:
                with self._calling:
                    return self._socket.recv(_CHUNK)
            except _NOT_YET:
                continue
            except OSError:
                break
        return b""

    def _listen(self) -> bool:
        self._listening = True
        try:
            return bool(self._readable.poll(self._timeout_ms / _PROBES))
        finally:
            self._listening = False

    def is_drained(self) -> bool:
        """Whether all that the switch has said has been dealt with."""
        unread = select.poll()
        with contextlib.suppress(ValueError):  # The socket is closed.
            unread.register(self._socket, select.POLLIN)
        return not unread.poll(0) and self._listening

    def sendall(self, data: bytes) -> None:
        """What the socket has no room for is left to a thread, which sends it or shuts down."""
        with self._queueing:
            if self._backlog:
                self._backlog.append(memoryview(data))
            elif unsent := self._send_some(memoryview(data)):
                self._backlog.append(unsent)
                threading.Thread(target=self._send_backlog, daemon=True).start()

    def _send_some(self, unsent: memoryview) -> memoryview:
        try:
            while unsent:
                with self._calling:
                    unsent = unsent[self._socket.send(unsent[:_CHUNK]) :]
        except _NOT_YET:
            return unsent
        except OSError:
            self.shutdown()
        return unsent[:0]

    def _send_backlog(self) -> None:
        while True:
            if not self._writable.poll(self._timeout_ms):
                self.shutdown()
            with self._queueing:
                if unsent := self._send_some(self._backlog.popleft()):
                    self._backlog.appendleft(unsent)
                if not self._backlog:
                    return

    def shutdown(self, *_: int) -> None:
        """End the stream in both directions, which wakes the reader."""
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def close(self) -> None:
        self.shutdown()
        with self._calling:
            self._socket.close()
