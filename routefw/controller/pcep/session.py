"""One PCEP session: bytes and the time go in, and bytes come out. It opens no socket."""

from collections import deque
from dataclasses import replace

from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.decoding import decode
from routefw.controller.pcep.wire.encoding import encode
from routefw.controller.pcep.wire.framing import HEADER, MalformedError, length_of
from routefw.controller.pcep.wire.messages import Fault, Reason

KEEPALIVE_S, DEAD_S = 30, 120
OPENING_S = 60.0
"""For the handshake, and for each report until the router has told all that it has."""
MAX_POLICIES = 20_000
"""On one router. As many of its requests may wait for an answer."""
MAX_UNKNOWN_A_MINUTE = 5

_NEGOTIABLE = 1, 4


class Session:
    """It says nothing until ``begin``."""

    def __init__(self, address: str, now: float) -> None:
        self.address = address
        self.outbox: deque[bytes] = deque()
        self.ended = ""
        """Why, once it has."""
        self.peer: m.Open | None = None
        self.synced_at: float | None = None
        self.requests: dict[int, m.Request] = {}
        """Those that wait for an answer."""
        self._inbox = bytearray()
        self._ours: m.Open | None = None
        self._accepted = self._bargained = False
        self._now = self._heard_at = self._sent_at = self._advanced_at = now
        self._unknown_at: deque[float] = deque(maxlen=MAX_UNKNOWN_A_MINUTE)

    @property
    def is_up(self) -> bool:
        return self._accepted and not self.ended

    def begin(self, number: int) -> None:
        self._ours = m.Open(KEEPALIVE_S, DEAD_S, number % 256)
        self.send(self._ours)
        if self.peer:
            self._acknowledge(self.peer)

    def send(self, message: m.Message) -> None:
        if not self.ended:
            self.outbox.append(encode(message))
            self._sent_at = self._now

    def reply(self, request: m.Request, labels: m.Labels) -> bool:
        """False if the router has withdrawn the request."""
        if waited := self.requests.get(request.number) is request:
            del self.requests[request.number]
            self.send(m.Reply(request.number, labels))
        return waited and not self.ended

    def end(self, why: str, last: Fault | Reason | None = None) -> None:
        if self.ended:
            return
        if isinstance(last, Fault):
            self.send(m.Error(*last.value))
        if last is not None and self._accepted:
            self.send(m.Close(last if isinstance(last, Reason) else Reason.NONE))
        self.ended = why

    def tick(self, now: float) -> None:
        self._now, peer = now, self.peer
        if self.synced_at is None and now - self._advanced_at > OPENING_S:
            stage = Fault.NO_KEEPALIVE if peer else Fault.NO_OPEN
            last = Reason.NONE if self._accepted else stage if self._ours else None
            self.end(f"it did not open and report its state in {OPENING_S:g} s", last)
        elif peer and self._accepted:
            if peer.keepalive_s and peer.dead_s and now - self._heard_at > peer.dead_s:
                self.end(f"it was silent for its dead time of {peer.dead_s} s", Reason.DEAD_TIMER)
            elif self._ours and 0 < self._ours.keepalive_s <= now - self._sent_at:
                self.send(m.Keepalive())

    def feed(self, data: bytes, now: float) -> list[m.Report | m.Error]:
        """Returns what concerns the router's policies."""
        self._now, inbox, news = now, self._inbox, list[m.Report | m.Error]()
        inbox += data
        while len(inbox) >= HEADER.size and not self.ended:
            try:
                if (length := length_of(bytes(inbox[: HEADER.size]))) > len(inbox):
                    break
                whole, self._heard_at = bytes(inbox[:length]), now
                del inbox[:length]
                for message in decode(whole):
                    news += self._hear(message) if self._accepted else self._shake_hands(message)
            except MalformedError as error:
                if self._accepted and error.fault:
                    self.send(m.Error(*error.fault.value))
                else:
                    last = Reason.MALFORMED if self._accepted else Fault.INVALID_OPEN
                    self.end(f"it sent {error}", last)
        return news

    def _shake_hands(self, message: m.Message) -> tuple[()]:
        match message:
            case m.Open() if self.peer is None:
                self.peer = message
                if self._ours:
                    self._acknowledge(message)
            case m.Keepalive() if self.peer and self._ours:
                self._accepted, self._advanced_at = True, self._now
            case m.Error() if self._ours and (message.kind, message.value) == _NEGOTIABLE:
                if (timers := message.propose) is None or self._bargained:
                    self.end("it takes none of our timers", Fault.UNACCEPTABLE_PROPOSAL)
                else:
                    ours = replace(self._ours, keepalive_s=timers.keepalive_s, dead_s=timers.dead_s)
                    self._ours, self._bargained = ours, True
                    self.send(ours)
            case m.Error():
                self.end(f"it refused the session with error {message.kind}/{message.value}")
            case _:
                self.end("it did not begin with Open and Keepalive", Fault.INVALID_OPEN)
        return ()

    def _acknowledge(self, peer: m.Open) -> None:
        if peer.updates and peer.segments and peer.depth != 0:
            self.send(m.Keepalive())
        else:
            self.end("it does not offer stateful segment routing", Fault.UNACCEPTABLE_OPEN)

    def _hear(self, message: m.Message) -> tuple[m.Report | m.Error, ...]:
        match message:
            case m.Report(lsp=0):
                self.synced_at = self._now if self.synced_at is None else self.synced_at
            case m.Report():
                self._advanced_at = self._now
                return (message,)
            case m.Error():
                return (message,)
            case m.Request():
                self._take(message)
            case m.Cancel():
                self.requests.pop(message.number, None)
            case m.Close():
                self.end(f"it closed the session, with reason {message.reason}")
            case m.Keepalive():
                pass
            case _:
                self.send(m.Error(*Fault.UNKNOWN_MESSAGE.value))
                self._unknown_at.append(self._now)
                if sum(self._now - at < 60 for at in self._unknown_at) == MAX_UNKNOWN_A_MINUTE:
                    self.end("it keeps sending what a PCE does not take", Reason.UNKNOWN_MESSAGES)
        return ()

    def _take(self, request: m.Request) -> None:
        faults = {
            Fault.UNSUPPORTED_SETUP_TYPE: not request.segments,
            Fault.UNSUPPORTED_OBJECT_TYPE: not request.endpoint,
            Fault.UNSUPPORTED_OBJECT: request.constraints.other,
        }
        if fault := next((fault for fault, holds in faults.items() if holds), None):
            self.send(m.Error(*fault.value, request=request.number))
        elif len(self.requests) >= MAX_POLICIES:
            self.end(f"over {MAX_POLICIES:,} of its requests are waiting", Fault.TOO_MUCH_STATE)
        else:
            self.requests[request.number] = request
