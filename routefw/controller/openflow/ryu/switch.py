"""One switch's session. The workarounds for os-ken's ``Datapath`` are here and in ``channel``."""

import math
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import MAIN_DISPATCHER
from os_ken.ofproto import ofproto_parser
from os_ken.ofproto import ofproto_v1_3 as ofp

from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import Entries, Key
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.channel import Channel
from routefw.controller.openflow.ryu.features import Features, Foreign

_HEADER = struct.Struct("!BBHI")
_UNANSWERED = 0
"""The transaction id of messages whose fate we do not follow."""
_MANY = 20
"""So many messages show a switch's pace, rather than the delay on the way to it."""
_USUAL_PACE_S, _SLOWEST_PACE_S = 0.002, 0.05
_LONGEST_DELAY_S = 0.5
_EPOCHS = count()


@dataclass
class Exchange:
    """Messages followed by a barrier, and all that the switch said before it answered that."""

    first_xid: int
    barrier_xid: int
    work: int
    """How many messages the switch has to carry out before it can answer."""
    asked_at: float = field(default_factory=time.monotonic)
    replies: dict[int, bytearray] = field(default_factory=dict)
    """By type of multipart message, the bodies of its parts."""
    errors: list[tuple[int, str]] = field(default_factory=list)
    """The transaction id and the name of each error."""
    confirmed: bool = False
    ended: bool = False
    over: threading.Lock = field(default_factory=threading.Lock)

    def end(self) -> None:
        self.ended = True
        with suppress(RuntimeError):  # It was given up, and is answered after all.
            self.over.release()


class Switch(Datapath):
    """Writes go straight to the socket, without os-ken's send thread, which cannot be stopped."""

    supported_ofp_version = frozenset({ofp.OFP_VERSION})

    def __init__(self, sock: socket.socket, address: str, app: Any, timeout_s: float) -> None:
        self.features = Features()
        self.foreign = Foreign()
        self.tables: Entries | None = None
        """Our entries on the switch; ``None`` until they have been read."""
        self.edited: set[Key] | None = None
        """While the tables are being read again, the keys that were edited meanwhile."""
        self.problem = ""
        """Why the tables are not as they should be."""
        self.warning = ""
        """Something that the operator should know, though the switch is in use."""
        self.suspect = False
        """It has fallen silent. Nothing is written to it until it answers and is read again."""
        self.refilled_at = -math.inf
        """When it was last given rules that it had lost, whose counters start again."""
        self.heard_at = time.monotonic()
        self.answer_s = 0.0
        """How long its latest answer took."""
        self.prompt_at = 0.0
        """Since this time it has answered one question, and then another."""
        self._asked_at = self._delay_s = 0.0
        self._pace_s = _USUAL_PACE_S
        self.name = address
        self._timeout_s = timeout_s
        self._sending = threading.Lock()
        self._exchanges: deque[Exchange] = deque()
        self._next_xid = 1
        self._first_epoch = next(_EPOCHS)
        self._epochs: dict[int, int] = {}
        self._ended = False
        super().__init__(Channel(sock, timeout_s, self._probe), address)
        self.set_version(ofp.OFP_VERSION)
        # os-ken would use the process's one global app, and so allow only one controller.
        self.ofp_brick = app

    def serve(self) -> None:
        """Speak to the switch until either side ends the session."""
        try:
            self.send_msg(self.ofproto_parser.OFPHello(self))
            while data := self._next_message():
                self._hear(data)
        finally:
            with self._sending:
                self._ended = True
                while self._exchanges:
                    self._exchanges.popleft().end()

    def _next_message(self) -> bytes:
        """A whole one, or nothing at the end of the stream."""
        data, length = b"", _HEADER.size
        while len(data) < length:
            if not (more := self.socket.recv(length - len(data))):
                return b""
            data += more
            if len(data) == _HEADER.size and (length := int.from_bytes(data[2:4])) < len(data):
                raise ValueError(f"a message of {length} bytes")
        return data

    def _hear(self, data: bytes) -> None:
        """os-ken's own loop passes over what it cannot parse, as if it had never been said."""
        version, kind, length, xid = _HEADER.unpack_from(data)
        greeted = self.state == MAIN_DISPATCHER
        if greeted and kind == ofp.OFPT_BARRIER_REPLY:
            self._heard_barrier(xid)
        elif greeted and kind == ofp.OFPT_MULTIPART_REPLY:
            self._heard_reply(int.from_bytes(data[8:10]), data[16:])
        elif greeted and kind == ofp.OFPT_FLOW_REMOVED:
            self.ofp_brick.flow_removed(self, data[_HEADER.size :])
        elif message := ofproto_parser.msg(self, version, kind, length, xid, bytearray(data)):
            event = ofp_event.ofp_msg_to_ev(message)
            for handler in self.ofp_brick.get_handlers(event, self.state):
                handler(event)
        elif kind == ofp.OFPT_ERROR:
            self.heard_error(xid, "an error that cannot be read")
        elif kind == ofp.OFPT_PORT_STATUS or not greeted:
            raise ValueError(f"a message of type {kind} cannot be read")

    def set_state(self, state: str) -> None:
        self.state = state
        if state == MAIN_DISPATCHER:
            self.socket.deadline = None
            self.ofp_brick.welcome(self)

    def disconnect(self) -> None:
        self.socket.shutdown()

    def send(self, buf: bytes, close_socket: bool = False) -> None:
        with self._sending:
            self.socket.sendall(buf)
        if close_socket:
            self.disconnect()

    def _probe(self) -> None:
        self.tell(wire.Message(ofp.OFPT_ECHO_REQUEST))

    def tell(self, message: wire.Message) -> None:
        """Send a message and expect nothing."""
        self.send(_framed(message, _UNANSWERED))

    def ask(self, messages: Sequence[wire.Message], work: int = 0) -> Exchange:
        """Send messages and a barrier in one write. Message *n* has the id ``first_xid + n``.

        ``work`` counts the earlier messages that these set going, as the commit of a bundle does.
        """
        work += len(messages)
        if messages and work >= _MANY:
            self.ask([])  # Much work earns time, but only for a switch that is there to begin it.
        with self._sending:
            first = self._next_xid if self._next_xid + len(messages) < 2**32 else 1
            self._next_xid = first + len(messages) + 1
            exchange = Exchange(first, self._next_xid - 1, work, ended=self._ended)
            if not self._ended:
                numbered = enumerate([*messages, wire.BARRIER], first)
                data = b"".join([_framed(message, xid) for xid, message in numbered])
                exchange.over.acquire()
                self._exchanges.append(exchange)
                self.socket.sendall(data)
        return exchange

    def has_ended(self, exchange: Exchange, wait_s: float) -> bool:
        """A switch that stays but never answers is disconnected."""
        if exchange.ended or exchange.over.acquire(timeout=wait_s):
            return True
        if time.monotonic() - max(exchange.asked_at, self.heard_at) > 4 * self._timeout_s:
            self.disconnect()
        return False

    def wait(self, exchange: Exchange) -> Exchange:
        """Raises ``SwitchError`` if the switch goes away, or is given up."""
        while not self.has_ended(exchange, 1.0):
            pass
        if not exchange.confirmed:
            self.tables = None
            what = "disconnected before it confirmed" if self._ended else "does not answer"
            raise SwitchError(f"switch {self.name} {what}")
        return exchange

    def give_up(self) -> None:
        """Wait no longer for its answers. What it holds is unknown from here on."""
        self.suspect, self.tables = True, None
        for exchange in list(self._exchanges):
            exchange.end()

    @property
    def is_idle(self) -> bool:
        return not (self._exchanges or self._ended)

    def due_at(self) -> float | None:
        """When its next answer should come, by its usual delay and pace."""
        try:
            oldest = self._exchanges[0]
        except IndexError:
            return None
        allowed_s = min(3 * self._delay_s, _LONGEST_DELAY_S) + oldest.work * self._pace_s
        return max(oldest.asked_at, self.heard_at) + allowed_s

    def _note_answer(self, exchange: Exchange) -> None:
        now = time.monotonic()
        self.answer_s = now - max(exchange.asked_at, self.heard_at)
        if exchange.work >= _MANY:
            pace_s = 2 * self.answer_s / exchange.work
            self._pace_s = min(max(pace_s, self._pace_s / 2, _USUAL_PACE_S), _SLOWEST_PACE_S)
        elif self.answer_s < 2 * _LONGEST_DELAY_S:
            self._delay_s += (self.answer_s - self._delay_s) / 4
        if exchange.asked_at >= self.heard_at:
            self.prompt_at = self._asked_at
        self.heard_at, self._asked_at = now, exchange.asked_at

    def _heard_reply(self, kind: int, body: bytes) -> None:
        if self._exchanges:
            self._exchanges[0].replies.setdefault(kind, bytearray()).extend(body)
            self.heard_at = time.monotonic()

    def heard_error(self, xid: int, name: str) -> None:
        if self._exchanges and xid != _UNANSWERED:
            self._exchanges[0].errors.append((xid, name))

    def _heard_barrier(self, xid: int) -> None:
        if self._exchanges and self._exchanges[0].barrier_xid == xid:
            self._note_answer(self._exchanges[0])
            exchange = self._exchanges.popleft()
            exchange.confirmed = True
            exchange.end()

    def epoch(self, port_number: int) -> int:
        """Changes whenever the port may have been given another cable."""
        return self._epochs.get(port_number, self._first_epoch)

    def new_epoch(self, port_number: int) -> None:
        self._epochs[port_number] = next(_EPOCHS)

    def is_live(self, port_number: int) -> bool:
        port = self.ports.get(port_number)
        if port is None or port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN:
            return False
        # BFD clears LIVE and nothing else. Only a switch with fast failover has to report it.
        return bool(port.state & ofp.OFPPS_LIVE) or "ff" not in self.features.group_types

    @property
    def own_name(self) -> str:
        """What the switch calls itself: in Open vSwitch, the bridge's name."""
        local = self.ports.get(ofp.OFPP_LOCAL)
        return str(local.name.decode(errors="replace")) if local else ""


def _framed(message: wire.Message, xid: int) -> bytes:
    kind, body, bundled = message
    framed = _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body
    if bundled:
        return _framed(wire.Message(ofp.OFPT_EXPERIMENTER, wire.BUNDLE_ADD + framed), xid)
    return framed
