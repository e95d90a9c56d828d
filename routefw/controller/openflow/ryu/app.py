"""The Ryu app: accepts switches, and passes on what they say."""

import contextlib
import logging
import queue
import socket
import ssl
import threading
from typing import Any, NamedTuple, Protocol

from os_ken.controller import ofp_event
from os_ken.controller.handler import (
    CONFIG_DISPATCHER,
    MAIN_DISPATCHER,
    register_instance,
    set_ev_handler,
)
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3 as ofp

from routefw.controller.openflow.ryu.frames import probe_token
from routefw.controller.openflow.ryu.switch import Switch

_log = logging.getLogger(__name__)

# os-ken logs a traceback for each malformed message.
logging.getLogger("os_ken").addHandler(logging.NullHandler())

MAX_SESSIONS = 2048
_PACKETS_WAITING = 1024
_SIGN_OF_LIFE_S = 1.0


class PacketIn(NamedTuple):
    dpid: int
    port: int
    frame: bytes
    table: int


class Observer(Protocol):
    """Called in a switch's own thread, so none of these may wait."""

    def switch_connected(self, switch: Switch) -> None: ...
    def switch_disconnected(self, switch: Switch) -> None: ...
    def switch_duplicated(self, switch: Switch) -> None: ...
    def port_changed(self) -> None: ...
    def flow_removed(self, dpid: int, body: bytes) -> None: ...
    def probe_heard(self, token: bytes, size: int, at: tuple[int, int]) -> None: ...


class RoutingApp(OFPHandler):
    """Owns the accept loop: os-ken's own binds every address and cannot be stopped."""

    def __init__(self, observer: Observer, timeout_s: float) -> None:
        super().__init__()
        register_instance(self)
        self.switches: dict[int, Switch] = {}
        self.packets: queue.Queue[PacketIn] = queue.Queue(_PACKETS_WAITING)
        self._observer = observer
        self._timeout_s = timeout_s
        self._sessions: set[Switch] = set()
        self._rivals: dict[int, list[Switch]] = {}
        """Sessions that wait, unused, because another has their datapath id."""
        self._room = threading.BoundedSemaphore(MAX_SESSIONS)
        self._registering = threading.Lock()
        self._listener: socket.socket | None = None

    def listen(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._listener = listener
        threading.Thread(target=self._accept, args=(listener, tls), daemon=True).start()

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener:
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
        for switch in list(self._sessions):
            switch.disconnect()

    def flow_removed(self, switch: Switch, body: bytes) -> None:
        if self.switches.get(switch.id) is switch:
            self._observer.flow_removed(switch.id, body)

    def _accept(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        while self._listener:
            try:
                sock, peer = listener.accept()
            except OSError:
                threading.Event().wait(0.1)  # Out of descriptors, or closing.
                continue
            if self._room.acquire(blocking=False):
                address = f"{peer[0]}:{peer[1]}" if peer else "a local socket"
                threading.Thread(target=self._serve, args=(sock, address, tls), daemon=True).start()
            else:
                sock.close()

    def _serve(self, sock: socket.socket, address: str, tls: ssl.SSLContext | None) -> None:
        switch = None
        try:
            if tls:
                sock.settimeout(self._timeout_s)
                sock = tls.wrap_socket(sock, server_side=True)
            switch = Switch(sock, address, self, self._timeout_s)
            self._sessions.add(switch)
            if self._listener:
                switch.serve()
        except Exception as error:  # os-ken's parser may raise anything on what is not OpenFlow.
            _log.warning("dropped the OpenFlow connection from %s: %s", address, error)
        finally:
            sock.close()
            self._room.release()
            if switch:
                self._forget(switch)

    def welcome(self, switch: Switch) -> None:
        """The handshake is over. An old session with the same id is replaced, unless it answers.

        If it does, these are two switches. The newcomer stays connected, or it would keep calling.
        """
        with self._registering:
            first = self.switches.setdefault(switch.id, switch)
            if first is not switch:
                self._rivals.setdefault(switch.id, []).append(switch)
        if first is switch:
            self._observer.switch_connected(switch)
        elif not first.has_ended(greeting := first.ask([]), _SIGN_OF_LIFE_S):
            first.disconnect()
        elif greeting.confirmed:
            with self._registering:
                self._warn_of_rivals(first)

    def _forget(self, switch: Switch) -> None:
        self._sessions.discard(switch)
        with self._registering:
            rivals = [other for other in self._rivals.pop(switch.id, ()) if other is not switch]
            if self.switches.get(switch.id) is switch:
                self._observer.switch_disconnected(switch)
                del self.switches[switch.id]
                if rivals and self._listener:
                    self.switches[switch.id] = heir = rivals.pop()
                    self._observer.switch_connected(heir)
            if rivals:
                self._rivals[switch.id] = rivals
            if first := self.switches.get(switch.id):
                self._warn_of_rivals(first)

    def _warn_of_rivals(self, first: Switch) -> None:
        def described(switch: Switch) -> str:
            return f'"{switch.own_name}" at {switch.address}' if switch.own_name else switch.address

        others = ", ".join(map(described, self._rivals.get(first.id, ())))
        first.warning = others and (
            f"duplicate datapath id {first.id:016x}: the switch {described(first)} is in use, "
            f"and {others} is ignored; give each its own id"
        )
        if others:
            self._observer.switch_duplicated(first)

    def _hello_failed(self, datapath: Switch, error_desc: str) -> None:
        _log.warning("the switch at %s does not speak OpenFlow 1.3", datapath.address)
        refusal = datapath.ofproto_parser.OFPErrorMsg(
            datapath, ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE, b"OpenFlow 1.3 is needed"
        )
        datapath.send_msg(refusal, close_socket=True)

    @set_ev_handler(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_features(self, event: Any) -> None:
        switch = event.msg.datapath
        switch.features = switch.features._replace(tables=event.msg.n_tables)

    @set_ev_handler(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_status_handler(self, event: Any) -> None:
        switch, port = event.msg.datapath, event.msg.desc.port_no
        if not switch.is_live(port):
            switch.new_epoch(port)
        super().port_status_handler(event)
        self._observer.port_changed()

    @set_ev_handler(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def error_msg_handler(self, event: Any) -> None:
        error = event.msg
        if error.type == ofp.OFPET_EXPERIMENTER:
            name = f"experimenter error {error.exp_type}"
        else:
            name = ofp.ofp_error_code_to_str(error.type, error.code)
        error.datapath.heard_error(error.xid, name)

    @set_ev_handler(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event: Any) -> None:
        message = event.msg
        switch: Switch = message.datapath
        if self.switches.get(switch.id) is not switch:
            return
        port, frame = message.match.get("in_port", 0), bytes(message.data)
        # Probes do not queue: a flood of ARP must not make a cable look dead.
        if token := probe_token(frame):
            self._observer.probe_heard(token, message.total_len, (switch.id, port))
        else:
            with contextlib.suppress(queue.Full):
                self.packets.put_nowait(PacketIn(switch.id, port, frame, message.table_id))
