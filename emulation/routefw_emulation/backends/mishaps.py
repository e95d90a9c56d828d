"""What is wrong with a testbed: cut and swapped cables, dead and silent switches, no controller."""

from collections.abc import Collection

from routefw.model import Fault, InputError
from routefw_emulation.backends.controller import ControllerProcess
from routefw_emulation.backends.relay import Relay
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.backends.wiring import Port
from routefw_emulation.sandbox import wait_until


class Mishaps:
    """Brings each one about, and undoes it."""

    def __init__(self, backend: SwitchBackend, controller: ControllerProcess) -> None:
        self.faults: list[Fault] = []
        self.silent: set[str] = set()
        """The nodes whose control channel passes nothing."""
        self._backend, self._controller = backend, controller
        self._wiring, self._ovs = backend.wiring, backend.ovs
        self._relays: dict[str, Relay] = {}
        self._swapped: set[frozenset[Port]] = set()

    def close(self) -> None:
        for relay in self._relays.values():
            relay.close()

    @property
    def down(self) -> frozenset[int]:
        """The links that are cut, or whose cable leads elsewhere."""
        return self._cut | self._wiring.links_on({port for pair in self._swapped for port in pair})

    @property
    def off(self) -> set[str]:
        """The nodes that have no power."""
        return {fault.target for fault in self.faults if fault.kind == "switch"}

    @property
    def _cut(self) -> frozenset[int]:
        return frozenset(link for f in self.faults for link in f.links(self._wiring.network))

    def set_faults(self, faults: list[Fault]) -> None:
        for fault in faults:
            fault.links(self._wiring.network)
        was_down, was_off = self._wiring.ports_of(self._cut), self.off
        self.faults = faults
        down = self._wiring.ports_of(self._cut)
        if cut := down - was_down:
            self._backend.set_ports(cut, up=False)
        for node in self.off - was_off:
            self._ovs.wipe(self._wiring.bridges[node])
        for node in was_off - self.off:
            self._connect(node)
        if mended := was_down - down:
            self._backend.set_ports(mended, up=True)
        if any(fault.kind == "controller" for fault in faults):
            self._controller.kill()
        elif not self._controller.running:
            self._controller.start()

    def _connect(self, node: str) -> None:
        target = self._relays[node].address if node in self._relays else self._controller.openflow
        self._ovs.connect(target, self._wiring.bridges[node])

    def swap_cables(self, node: str, one: str, other: str) -> None:
        wiring = self._wiring
        ports = frozenset(wiring.port_towards(node, neighbour) for neighbour in (one, other))
        links = wiring.links_on(ports)
        if len(ports) < 2 or any(links & wiring.links_on(p) for p in self._swapped - {ports}):
            raise InputError(f'"{node}" has no two unswapped cables to "{one}" and "{other}"')
        plugged = wiring.ports_of(links) - wiring.ports_of(self._cut)
        self._backend.set_ports(plugged, up=False)
        self._backend.swap(*ports)
        self._swapped ^= {ports}
        self._backend.set_ports(plugged, up=True)

    def add_relays(self, nodes: Collection[str]) -> bool:
        """Put one in each control channel that lacks it. True if a switch has had to reconnect."""
        new = set(nodes) - self._relays.keys()
        for node in new:
            near = self._ovs.folder / f"{self._wiring.bridges[node]}.relay"
            self._relays[node] = Relay(near, self._controller.openflow_socket)
        for node in (on := new - self.off):
            self._connect(node)
        if self._controller.running:
            wait_until(lambda: all(self._relays[n].sessions for n in on), "switches to reconnect")
        return bool(on)

    def set_silent(self, nodes: Collection[str], silent: bool) -> None:
        """Their channels need relays first."""
        for node in nodes:
            self._relays[node].set_silent(silent)
        self.silent = self.silent.union(nodes) if silent else self.silent.difference(nodes)
