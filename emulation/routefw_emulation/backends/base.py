"""What the checks may ask of an emulated network."""

import selectors
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import ClassVar

from routefw_emulation.backends.shaping.links import ShapedLinks
from routefw_emulation.backends.shaping.queues import Shape
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import Argument, EmulationError, Sandbox, wait_until

Observer = Callable[[Port, float, bytes], None]
"""Told of each frame that reaches the far end of a cable: the port it left by, and when."""

_QUIET_TURNS = 5


class UnsupportedError(EmulationError):
    """This backend cannot do that. A check that meets this is listed as not run."""

    exit_status = 2


class Backend(ABC):
    """Switches or routers, the cables between them, and a host on each edge port."""

    name: ClassVar[str]
    has_queues: ClassVar[bool] = False

    def __init__(self, sandbox: Sandbox, wiring: Wiring) -> None:
        self.sandbox = sandbox
        self.wiring = wiring
        self.observers: list[Observer] = []
        self.delay_s = 0.0
        """The most that cables and queues can hold a frame back."""
        self._resources = ExitStack()
        self._selector = self._resources.enter_context(selectors.DefaultSelector())
        self._reading = threading.Lock()
        self._stopping = threading.Event()
        self._pause_s = 0.0
        """Between two readings. Where the kernel stamps frames, reading many at once is cheaper."""
        self._failure: Exception | None = None

    def start(self) -> None:
        """Build the network, and start to watch it."""
        self._build()
        watcher = threading.Thread(target=self._watch, name="routefw-watcher", daemon=True)
        watcher.start()
        self._resources.callback(watcher.join)
        self._resources.callback(self._stopping.set)

    def close(self) -> None:
        self._resources.close()

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def send(self, port: Port, frame: bytes) -> None:
        """Have the host on an edge port send a frame."""

    @abstractmethod
    def set_ports(self, ports: Collection[Port], *, up: bool) -> None:
        """Plug or unplug cables."""

    @abstractmethod
    def flush_cache(self) -> None:
        """Make the next packets follow the tables as they are now."""

    @abstractmethod
    def await_turn(self) -> None:
        """Return when whatever forwards has had a turn at the frames that wait for it."""

    @abstractmethod
    def machine_drops(self) -> int:
        """How many frames have been lost so far because a buffer of the testbed overflowed."""

    def has_room(self) -> bool:
        """Whether a steady sender may go on without overflowing a buffer."""
        return True

    def emulate_delays(self) -> None:
        """Give each link its ``delay_s``."""
        raise self._unsupported("no kernel links to delay")

    def host_socket(self, port: Port) -> socket.socket:
        """A TCP socket of the host on an edge port."""
        raise self._unsupported("no TCP stack on its hosts")

    def run_on_host(self, port: Port, *command: Argument) -> str:
        """Run a program on the host of an edge port, and return its output."""
        raise self._unsupported("no programs on its hosts")

    def host_sender(self, port: Port) -> socket.socket:
        """A socket that sends whole frames from the host on an edge port."""
        raise self._unsupported("no kernel interfaces on its hosts")

    def shaped(
        self, shapes: Mapping[int, Shape], priority: Collection[int]
    ) -> AbstractContextManager[ShapedLinks]:
        """For a while, give links a rate and their delay, serving ``priority`` classes first."""
        raise self._unsupported("no queues on its links")

    def shell(self) -> None:
        """Give the user a prompt on the network, until they leave it."""
        raise self._unsupported("no Mininet prompt")

    def _unsupported(self, lack: str) -> UnsupportedError:
        return UnsupportedError(f"backend {self.name} has {lack}")

    @contextmanager
    def observed(self, observer: Observer) -> Iterator[None]:
        """Add an observer for the length of a block."""
        with self._reading:
            self.observers.append(observer)
        try:
            yield
        finally:
            with self._reading:
                self.observers.remove(observer)

    def wait_until_quiet(self, sightings: Callable[[], int]) -> None:
        wait_until(lambda: self.is_quiet(sightings), "the links to fall quiet")

    def is_quiet(self, sightings: Callable[[], int]) -> bool:
        """Whether the network takes a few turns with no new sighting.

        Unlike a timeout, this is right however slow the machine is.
        """
        seen = sightings()
        for _ in range(_QUIET_TURNS):
            self.await_turn()
            self._read_ready(0)
            if self._failure:
                raise EmulationError(f"watching the links failed: {self._failure}")
            if sightings() != seen:
                return False
        return True

    def _listen(self, source: socket.socket, read: Callable[[], None]) -> None:
        """Call ``read`` whenever a socket has data, and close the socket at the end."""
        self._selector.register(self._resources.enter_context(source), selectors.EVENT_READ, read)

    def _observe(self, port: Port, time_s: float, frame: bytes) -> None:
        for observer in self.observers:
            observer(port, time_s, frame)

    def _read_ready(self, timeout_s: float) -> None:
        ready = self._selector.select(timeout_s)
        with self._reading:
            for key, _ in ready:
                key.data()

    def _watch(self) -> None:
        try:
            while not self._stopping.wait(self._pause_s):
                self._read_ready(0.05)
        except Exception as error:
            self._failure = error
