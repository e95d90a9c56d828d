"""Puts a queue and a delay in the way of some links, and takes them out again.

What leaves a link's interface is diverted to a device of its own, which has the queues. An ifb
hands it back to the interface, and so to netem; a tap hands it to the delay line.
"""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Collection, Mapping
from typing import Self

from routefw.model.arrays import Ints
from routefw_emulation.backends.shaping import delay_line, queues
from routefw_emulation.backends.shaping.counters import WAITING, QueueCounters
from routefw_emulation.backends.shaping.queues import Shape
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import EmulationError, Sandbox, in_network_of, wait_until

_GROUP = 7
_LOG = "delay-line.log"
_LONGEST_DRAIN_S = 3.0
_TAP_FRAMES = 10_000


class ShapedLinks:
    """A context manager. ``netem`` says whether the links' interfaces have their delays already."""

    def __init__(
        self,
        sandbox: Sandbox,
        wiring: Wiring,
        shapes: Mapping[int, Shape],
        priority: Collection[int],
        *,
        netem: bool,
    ) -> None:
        self._sandbox, self._shapes, self._priority = sandbox, shapes, priority
        self._interfaces = {link: wiring.ends[link][0].interface for link in shapes}
        self._devices = {link: f"queue{link}" for link in shapes}
        self._delays_s = {link: wiring.network.links[link].delay_s or 0.0 for link in shapes}
        self.on_delay_line = [link for link in shapes if self._delays_s[link] and not netem]
        self._line: subprocess.Popen[str] | None = None
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as resources:
            self._add_devices()
            resources.callback(self._undo, "ip", [f"link del group {_GROUP}"])
            if self.on_delay_line:
                self._line = resources.enter_context(self._start_line())
                self._set_line(self._delays_s)
            resources.callback(self._undo, "tc", [*map(queues.undivert, self._interfaces.values())])
            self._add_queues()
            devices = list(self._devices.values())
            counters = in_network_of(self._sandbox.namespace, lambda: QueueCounters(devices))
            self._counters = resources.enter_context(counters)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def counts(self) -> Ints:
        """``QueueCounters.read``, in the order of the shapes."""
        return self._counters.read()

    def shorten(self, by_s: float) -> None:
        """Take the time that a switch needs on this machine out of each link's delay."""
        delays_s = {link: max(delay_s - by_s, 0.0) for link, delay_s in self._delays_s.items()}
        self._set_line(delays_s)
        self._run("tc", self._netem_commands(delays_s))
        self._resources.callback(self._undo, "tc", self._netem_commands(self._delays_s))

    def drain(self) -> None:
        """Let what is queued leave. A very slow link is not waited for."""
        with contextlib.suppress(EmulationError):
            wait_until(lambda: not self.counts()[:, WAITING].any(), "queues", _LONGEST_DRAIN_S)
        time.sleep(max(self._delays_s.values(), default=0.0))
        if self._line:
            self._sandbox.require_alive(self._line, "the delay line", _LOG)

    def _add_devices(self) -> None:
        plain = [self._devices[link] for link in self._shapes if link not in self.on_delay_line]
        try:
            self._run("ip", [f"link add {device} type ifb" for device in plain])
        except EmulationError:  # This kernel has no ifb. The delay line passes netem by.
            self.on_delay_line = list(self._shapes)
        taps = [f"tuntap add {self._devices[link]} mode tap" for link in self.on_delay_line]
        settings = f"group {_GROUP} txqueuelen {_TAP_FRAMES} up"
        self._run("ip", [*taps, *(f"link set {d} {settings}" for d in self._devices.values())])

    def _add_queues(self) -> None:
        commands = []
        for link, device in self._devices.items():
            commands += queues.class_queues(device, self._shapes[link], self._priority)
            commands += queues.divert(self._interfaces[link], device)
        self._run("tc", commands)

    def _netem_commands(self, delays_s: Mapping[int, float]) -> list[str]:
        links = (
            n for n, delay_s in self._delays_s.items() if delay_s and n not in self.on_delay_line
        )
        return [queues.delay(self._interfaces[link], delays_s[link]) for link in links]

    def _start_line(self) -> "subprocess.Popen[str]":
        pipe, command = subprocess.PIPE, (sys.executable, "-P", "-m", delay_line.__name__)
        return self._sandbox.spawn(*command, log=_LOG, stdin=pipe, stdout=pipe, text=True)

    def _set_line(self, delays_s: Mapping[int, float]) -> None:
        if not (line := self._line):
            return
        assert line.stdin
        assert line.stdout
        links = [(self._devices[n], self._interfaces[n], delays_s[n]) for n in self.on_delay_line]
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(links), file=line.stdin, flush=True)
        if not line.stdout.readline():
            line.wait()
            self._sandbox.require_alive(line, "the delay line", _LOG)

    def _run(self, program: str, commands: list[str]) -> None:
        if commands:
            self._sandbox.run(program, "-force", "-batch", "-", lines=commands)

    def _undo(self, program: str, commands: list[str]) -> None:
        """After a failure, some of it was never done."""
        with contextlib.suppress(EmulationError):
            self._run(program, commands)
