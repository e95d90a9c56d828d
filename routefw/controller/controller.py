"""Puts the controller's parts together, and runs its background work."""

import logging
import queue
import threading
from collections.abc import Callable

from routefw.controller.intent.store import Store
from routefw.controller.openflow.arp import ArpProxy
from routefw.controller.openflow.cabling import Cabling
from routefw.controller.openflow.ryu.app import RoutingApp
from routefw.controller.openflow.ryu.frames import Arp, Probe, read_frame
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.upkeep import Upkeep
from routefw.controller.settings import Settings
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.deployments import Deployments
from routefw.controller.steps.rerouting import Rerouting
from routefw.controller.steps.state import State
from routefw.controller.waiting import always
from routefw.model import InputError, RoutefwError

_log = logging.getLogger(__name__)

_TICK_S = 0.1
_RETRY_S = 2.0


class Controller:
    """Each kind of background work has its own thread, so that none waits for another."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.app = RoutingApp(self, settings.switch_timeout_s)
        self.state = State(settings, store, self.app.switches)
        self.admissions = Admissions(self.state)
        self.rerouting = Rerouting(self.state, self.admissions)
        self.upkeep = Upkeep(self.state)
        self._cabling = Cabling(self.app.switches)
        self.deployments = Deployments(self.state, self._cabling, self.rerouting, self.upkeep)
        self.stopping = threading.Event()
        self._stirred = threading.Event()
        self._arp: ArpProxy | None = None
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        settings = self.state.settings
        self.state.workers.updating.start()
        try:
            self.state.recover()
        except (InputError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{settings.database}: cannot read its intent: {error}") from None
        if in_force := self.state.in_force:
            # A crash may have come between a change of topology and the method's answer to it.
            intent = in_force.intent
            self.rerouting.owed = bool(intent.down) or intent.current != intent.applied.document
        self._repeat(self._follow_switches, 0.0)
        self._repeat(self._hear_packet, 0.0)
        if not settings.manual_clock:
            self._repeat(self.rerouting.run_if_due, _TICK_S / 2)
        if settings.audit_interval_s:
            self._repeat(lambda: self.upkeep.audit(always), settings.audit_interval_s)

    def close(self) -> None:
        """Leaves the switches as they are: they go on forwarding."""
        self.stopping.set()
        self._stirred.set()
        self.state.workers.close()
        self.app.close()
        for thread in self._threads:
            thread.join()

    @property
    def settled(self) -> bool:
        """Whether nothing is left to do. Call it with the state lock held."""
        state, rerouting = self.state, self.rerouting
        if any(switch.tables is None for switch in list(self.app.switches.values())):
            return False
        if state.in_force and state.topology.in_doubt(state.in_force.layout):
            return False
        if not state.settings.manual_clock and (rerouting.owed or rerouting.links_changed()):
            return False
        working = rerouting.planning.locked() or self.deployments.applying.locked()
        return not (working or self.upkeep.busy)

    def switch_connected(self, switch: Switch) -> None:
        threading.Thread(target=self.upkeep.take_on, args=(switch,), daemon=True).start()

    def switch_disconnected(self, switch: Switch) -> None:
        self.state.topology.note_departure(switch.id)
        if not self.stopping.is_set():
            self.state.events.add("switch-disconnected", switch.name, level=logging.WARNING)

    def port_changed(self) -> None:
        self._stirred.set()

    def _repeat(self, work: Callable[[], object], pause_s: float) -> None:
        def loop() -> None:
            while not self.stopping.wait(pause_s):
                try:
                    work()
                except RoutefwError as error:
                    _log.debug("background work failed, and has said so: %s", error)
                except Exception as error:
                    _log.error(
                        "%r in the background. This is a bug in routefw", error, exc_info=True
                    )
                    self.stopping.wait(_RETRY_S)

        self._threads.append(threading.Thread(target=loop, daemon=True))
        self._threads[-1].start()

    def _follow_switches(self) -> None:
        self._stirred.wait(_TICK_S)
        self._stirred.clear()
        self.upkeep.tidy()
        if self.state.settings.manual_clock or not self.rerouting.links_changed():
            return
        try:
            with self.state.lock:
                self.rerouting.follow_links()
        except RoutefwError as error:
            self.state.events.add("update-failed", "after a link change", str(error), logging.ERROR)
            self._stirred.wait(_RETRY_S)

    def _hear_packet(self) -> None:
        try:
            dpid, port, data = self.app.packets.get(timeout=_TICK_S)
        except queue.Empty:
            return
        frame, in_force = read_frame(data), self.state.in_force
        if isinstance(frame, Probe):
            self._cabling.hear(frame, (dpid, port))
        elif isinstance(frame, Arp) and in_force:
            if self._arp is None or self._arp.layout is not in_force.layout:
                self._arp = ArpProxy(self.state, in_force.layout)
            self._arp.hear(dpid, port, frame)
