"""The sockets. One thread serves them all in turn, and waits for none."""

import asyncio
import socket
import threading
import time
from contextlib import suppress
from typing import cast

from routefw.controller.background import TICK_S
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.session import Session

MAX_UNSENT_BYTES = 8 * 2**20
"""A router that leaves more than this unread loses its session."""

_TURN_BYTES = 16 * 2**10
"""What one peer may say before the next has its turn."""


class Listener:
    def __init__(self, fleet: Fleet, listener: socket.socket) -> None:
        self._fleet = fleet
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listener)))
        self._thread.daemon = True
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    async def _serve(self, listener: socket.socket) -> None:
        loop, fleet = asyncio.get_running_loop(), self._fleet
        server = await loop.create_server(lambda: _Channel(fleet), sock=listener, backlog=1024)
        while not self._stopping.is_set():
            loop.call_soon(fleet.tick, time.monotonic())
            await asyncio.sleep(TICK_S / 2)
        server.close()
        fleet.close()
        await asyncio.sleep(TICK_S / 10)  # For each channel to send its Close.


class _Channel(asyncio.BufferedProtocol):
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(_TURN_BYTES))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # A router may switch PCEP's own keepalives off.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        address = (transport.get_extra_info("peername") or [""])[0].removeprefix("::ffff:")
        self._session = Session(address, time.monotonic(), self._wake)
        self._fleet.greet(self._session)

    def get_buffer(self, _: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, size: int) -> None:
        self._fleet.feed(self._session, bytes(self._buffer[:size]), time.monotonic())

    def connection_lost(self, error: Exception | None) -> None:
        self._fleet.part(
            self._session, f"the connection failed: {error}" if error else "it hung up"
        )

    def _wake(self) -> None:
        with suppress(RuntimeError):  # The loop has stopped.
            self._loop.call_soon_threadsafe(self._flush)

    def _flush(self) -> None:
        session, transport = self._session, self._transport
        with self._fleet.lock:
            data, session.outbox = session.outbox, bytearray()
            if not transport.is_closing():
                transport.write(data)
            if transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                session.end("it does not read what it is sent")
        if session.ended:
            # Closing would wait for a stalled peer to take what is still unsent.
            transport.abort()
