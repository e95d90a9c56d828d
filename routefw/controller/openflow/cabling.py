"""Checks by probes that each link's cable leads where the inventory says, and takes full frames."""

import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from routefw.controller.dataplane import Condition
from routefw.controller.errors import quoted
from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.openflow.ryu.frames import TOKEN_BYTES, send_probe
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.waiting import Wanted, wait_for

Port = tuple[int, int]
"""A datapath id and a port number."""
Stamp = tuple[int, int]
"""The epochs of a link's two ports. What was found under other epochs no longer holds."""

HOST_MTU = 1500
ROUND_S = 0.25
ROUNDS = 8
"""A link whose ports are up is taken to be dead when this many rounds of probes are lost."""

_HEADER_BYTES = 14
_LARGE_ROUNDS = 4
_RECHECK_S = 1.0
_SURVEY_S = 30.0
_UP = Condition("up")


@dataclass
class Probe:
    """Frames sent from one port, and what became of them."""

    mtu: int = 0
    token: bytes = field(default_factory=lambda: secrets.token_hex(TOKEN_BYTES // 2).encode())
    rounds: int = 0
    sent_at: float = 0.0
    far: Port | None = None
    fits: bool = False

    def send(self, switch: Switch, port: int) -> None:
        """The large frame goes first: when the small one is heard, its fate is known too."""
        self.sent_at = time.monotonic()
        for as_lldp in (True, False)[: 1 + bool(self.rounds)]:
            if self.mtu:
                send_probe(switch, port, self.token, _HEADER_BYTES + self.mtu, as_lldp=as_lldp)
            send_probe(switch, port, self.token, as_lldp=as_lldp)
        self.rounds += 1


class Finding(NamedTuple):
    stamp: Stamp
    far: Port | None
    """Where the cable leads."""
    lacking_mtu: int
    """The MTU that it should have and has not, or 0."""
    found_at: float


class Cabling:
    """A link is checked whenever a port of it comes up or a switch of it connects.

    One that was found wrong is checked until it is right. ``changed`` is called for each news.
    """

    def __init__(self, switches: Mapping[int, Switch], changed: Callable[[], None]) -> None:
        self.stirred = threading.Event()
        """Set when ``follow`` has something to do."""
        self.listening: dict[bytes, Probe] = {}
        self._switches = switches
        self._changed = changed
        self._lock = threading.Lock()
        self._checks: dict[Hop, tuple[Stamp, Probe]] = {}
        self._findings: dict[Hop, Finding] = {}

    def hear(self, token: bytes, size: int, at: Port) -> None:
        if probe := self.listening.get(token):
            probe.fits |= size >= _HEADER_BYTES + probe.mtu
            probe.far = at
            self.stirred.set()

    def _stamp(self, hop: Hop) -> Stamp | None:
        """``None`` if the link cannot be probed now."""
        near, far = self._switches.get(hop.dpid), self._switches.get(hop.peer)
        if not (near and far) or near.tables is None or far.tables is None:
            return None
        stamp = near.epoch(hop.port), far.epoch(hop.peer_port)
        return stamp if near.is_live(hop.port) and far.is_live(hop.peer_port) else None

    def _finding(self, hop: Hop) -> Finding | None:
        found = self._findings.get(hop)
        return found if found and found.stamp == self._stamp(hop) else None

    def condition(self, layout: Layout, hop: Hop) -> Condition:
        """Of a link whose ports are up. A cable that fails one way is not used the other."""
        if not (found := self._finding(hop)):
            return Condition("unknown", "its cable is being checked")
        back = Hop(*hop[2:], *hop[:2])
        for way, its in ((hop, found), (back, self._findings.get(back))):
            if its and its.far != way[2:] and sorted(its.stamp) == sorted(found.stamp):
                return Condition("down", _miswiring(layout, way, its.far))
        if found.lacking_mtu:
            lost = f"no room for a packet of {HOST_MTU} bytes under its labels"
            return Condition("up", f"{lost}; raise the MTU to {found.lacking_mtu} or more")
        return _UP

    def faults(self, layout: Layout, links: Iterable[int]) -> dict[int, str]:
        """A sentence for each of these links that is miswired, or up but silent."""
        conditions = ((link, self.condition(layout, layout.hops[link])) for link in links)
        return {
            link: f"link {layout.network.label(link)}: {problem}"
            for link, (health, problem) in conditions
            if health == "down"
        }

    def warnings(self, layout: Layout) -> list[str]:
        cables, narrow = layout.network.cables, defaultdict[str, list[str]](list)
        for name, links in cables.items():
            conditions = (self.condition(layout, layout.hops[link]) for link in links)
            for problem in {each.problem for each in conditions if each.health == "up"} - {""}:
                narrow[problem].append(name)
        faults = self.faults(layout, (links[0] for links in cables.values()))
        return [f"{fault}, so it is down" for fault in faults.values()] + [
            f"link{'s' * (len(names) > 1)} {quoted(names)}: {problem}"
            for problem, names in narrow.items()
        ]

    def is_busy(self, layout: Layout) -> bool:
        return any(self._stamp(hop) and not self._finding(hop) for hop in layout.hops)

    def follow(self, layout: Layout, mtu: int) -> None:
        """Start the checks that are due, and carry on with those under way."""
        with self._lock:
            overdue = time.monotonic() - _RECHECK_S
            for hop in layout.hops:
                found = None if hop in self._checks else self._finding(hop)
                if not found or (found.far != hop[2:] and found.found_at < overdue):
                    self._start(hop, mtu, afresh=False)
            self._advance()

    def survey(self, layout: Layout, links: Iterable[int], mtu: int, wanted: Wanted) -> None:
        """Check these links afresh, and return when ``condition`` has the outcome."""
        hops = [layout.hops[link] for link in links]
        with self._lock:
            started = {hop: self._start(hop, mtu, afresh=True) for hop in hops}

        def done() -> bool:
            with self._lock:
                self._advance()
                return not any(
                    check and self._checks.get(h) is check for h, check in started.items()
                )

        wait_for(done, _SURVEY_S, wanted)

    def _start(self, hop: Hop, mtu: int, *, afresh: bool) -> tuple[Stamp, Probe] | None:
        if afresh:
            self._stop(hop)
        if hop not in self._checks and (stamp := self._stamp(hop)):
            self._checks[hop] = stamp, (probe := Probe(mtu))
            self.listening[probe.token] = probe
        return self._checks.get(hop)

    def _stop(self, hop: Hop) -> None:
        if check := self._checks.pop(hop, None):
            del self.listening[check[1].token]

    def _advance(self) -> None:
        for hop, (stamp, probe) in list(self._checks.items()):
            ends = [switch for dpid in (hop.dpid, hop.peer) if (switch := self._switches.get(dpid))]
            if stamp != self._stamp(hop) or len(ends) < 2:
                self._stop(hop)
            elif probe.far and (probe.fits or probe.far != hop[2:]):
                self._conclude(hop, stamp, probe)
            elif probe.rounds and not _round_is_over(probe, ends):
                continue
            elif probe.rounds < self._rounds(hop, probe):
                probe.send(ends[0], hop.port)
            else:
                self._conclude(hop, stamp, probe)

    def _rounds(self, hop: Hop, probe: Probe) -> int:
        """A link that has passed may be losing probes only because it is full."""
        found = self._finding(hop)
        passed = found is not None and found.far == hop[2:]
        return (_LARGE_ROUNDS if probe.far else ROUNDS) * (1 + passed)

    def _conclude(self, hop: Hop, stamp: Stamp, probe: Probe) -> None:
        self._stop(hop)
        old = self._findings.get(hop)
        found = Finding(stamp, probe.far, 0 if probe.fits else probe.mtu, time.monotonic())
        self._findings[hop] = found
        if not old or old[:3] != found[:3]:
            self._changed()


def _round_is_over(probe: Probe, ends: list[Switch]) -> bool:
    """A probe counts as lost only if both switches have answered since: they may just be slow."""
    if time.monotonic() < probe.sent_at + (ROUND_S / 10 if probe.far else ROUND_S):
        return False
    unheard = [switch for switch in ends if switch.heard_at < probe.sent_at]
    for switch in unheard:
        if switch.is_idle:
            switch.ask([])
    return not unheard


def _miswiring(layout: Layout, hop: Hop, found: Port | None) -> str:
    def described(port: Port) -> str:
        node = layout.nodes.get(port[0])
        return f"port {port[1]} of " + (f'"{node}"' if node else f"datapath {port[0]:016x}")

    reached = described(found) if found else "no switch"
    return f"{described(hop[:2])} leads to {reached}, not to {described(hop[2:])}"
