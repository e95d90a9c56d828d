"""The sockets. One thread serves them all in turn, and waits for none."""

import socket
import time
from collections import deque
from contextlib import suppress
from selectors import EVENT_READ, DefaultSelector

from routefw.controller.background import Background
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.session import Session

MAX_UNSENT = 50_000
"""A router that leaves more messages than this unread loses its session."""

_TICK_S = 0.02
_TURN_BYTES = 16 * 2**10
"""What one peer may say before the next has its turn."""
_SEGMENT_BYTES = 1200


class Listener:
    def __init__(self, fleet: Fleet, listener: socket.socket) -> None:
        self._fleet, self._listener = fleet, listener
        self._sockets: dict[Session, socket.socket] = {}
        self._selector = DefaultSelector()
        listener.setblocking(False)
        self._selector.register(listener, EVENT_READ)
        self._thread = Background()
        self._thread.repeat(self._turn, 0.0)

    def _turn(self) -> None:
        for key, _ in self._selector.select(_TICK_S):
            if key.data:
                self._read(key.data)
            else:
                self._accept()
        self._fleet.tick(time.monotonic())
        self._flush()

    def close(self) -> None:
        self._thread.stopping.set()
        self._thread.join()
        self._fleet.close()
        self._flush()
        self._selector.close()

    def _accept(self) -> None:
        try:
            sock, peer = self._listener.accept()
        except OSError:
            time.sleep(_TICK_S)  # Out of descriptors.
            return
        sock.setblocking(False)
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A router may switch PCEP's own keepalives off.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        session = Session(peer[0], time.monotonic())
        self._sockets[session] = sock
        self._selector.register(sock, EVENT_READ, session)
        self._fleet.greet(session)

    def _read(self, session: Session) -> None:
        try:
            if data := self._sockets[session].recv(_TURN_BYTES):
                self._fleet.feed(session, data, time.monotonic())
            else:
                self._fleet.part(session, "it hung up")
        except BlockingIOError:
            pass
        except OSError as error:
            self._fleet.part(session, f"the connection failed: {error.strerror}")

    def _flush(self) -> None:
        with self._fleet.lock:
            for session in [each for each in self._sockets if each.outbox or each.ended]:
                with suppress(OSError):  # It is full; or broken, which the next read finds.
                    _write(session.outbox, self._sockets[session])
                if len(session.outbox) > MAX_UNSENT:
                    session.end("it does not read what it is sent")
                if session.ended:
                    self._fleet.part(session, session.ended)
                    self._selector.unregister(sock := self._sockets.pop(session))
                    sock.close()


def _write(outbox: deque[bytes], sock: socket.socket) -> None:
    """In TCP segments of whole messages: FRR loses one whose end has not arrived when it reads."""
    while outbox:
        while len(outbox) > 1 and len(outbox[0]) + len(outbox[1]) <= _SEGMENT_BYTES:
            outbox.appendleft(outbox.popleft() + outbox.popleft())
        if rest := outbox[0][sock.send(outbox[0], socket.MSG_EOR) :]:
            outbox[0] = rest
            return
        outbox.popleft()
