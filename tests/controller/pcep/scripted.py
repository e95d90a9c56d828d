"""A router on loopback that can be made to misbehave, as no real one will on demand."""

import socket
import threading
from contextlib import suppress
from dataclasses import replace
from itertools import count

from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.decoding import decode
from routefw.controller.pcep.wire.encoding import encode
from routefw_emulation.sandbox import wait_until

PATIENCE_S = 30
OPEN = m.Open(30, 120, depth=4)


class Scripted:
    """``mood`` turns an edit into the message to answer with, or ``None``; by default it obeys."""

    def __init__(self, address, server, *, holding=(), opening=OPEN):
        host, _, port = server.rpartition(":")
        self.address, self.mood = address, self.obey
        self.held = {report.lsp: report for report in holding}
        self.heard, self.closed = [], threading.Event()
        self.reading = threading.Event()
        self.reading.set()
        self._numbers = count(max(self.held, default=0) + 1)
        self._socket = socket.create_connection((host, int(port)), source_address=(address, 0))
        if opening:
            self.say(opening)
        threading.Thread(target=self._listen, daemon=True).start()

    def say(self, *messages):
        with suppress(OSError):
            self._socket.sendall(b"".join(x if type(x) is bytes else encode(x) for x in messages))

    def close(self):
        self.reading.set()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self.closed.wait(PATIENCE_S)
        self._socket.close()

    def _listen(self):
        with suppress(OSError), self._socket.makefile("rb") as stream:
            while (header := stream.read(4)) and self.reading.wait():
                (message,) = decode(header + stream.read(int.from_bytes(header[2:]) - 4))
                self.heard.append(message)
                if isinstance(message, m.Open):
                    self.say(m.Keepalive(), *self.held.values(), m.Report(0))
                elif isinstance(message, m.Edit) and (answer := self.mood(message)):
                    self.say(answer)
        self.closed.set()

    def obey(self, edit):
        if isinstance(edit, m.Remove):
            return replace(self.held.pop(edit.lsp), removed=True, srp=edit.srp)
        if isinstance(edit, m.Initiate):
            report = m.Report(next(self._numbers), edit.name, edit.endpoint, delegated=True)
        else:
            report = self.held[edit.lsp]
        self.held[report.lsp] = replace(report, labels=edit.labels, state=2, srp=edit.srp)
        return self.held[report.lsp]

    def ask(self, endpoint, name, **constraints):
        """Request a path, and delegate the policy if there is one. Returns its labels."""
        number, asked = next(self._numbers), m.Constraints(**constraints)
        self.say(m.Request(number, self.address, endpoint, asked))

        def replies():
            return [reply for reply in self.of(m.Reply) if reply.number == number]

        (reply,) = wait_until(replies, "a reply", PATIENCE_S)
        if reply.labels:
            report = m.Report(number, name, endpoint, reply.labels, 2, True, constraints=asked)
            self.held[number] = report
            self.say(report)
        return reply.labels

    def of(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    @property
    def stacks(self):
        return {report.name: report.labels for report in list(self.held.values())}
