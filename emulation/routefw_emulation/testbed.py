"""A plan running on real switches, under a real controller."""

import logging
import os
from collections.abc import Hashable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Literal, Self, get_args

from routefw.api import Client
from routefw.api.v1.controller_pb2 import Match
from routefw.controller import dscps, inventory_for
from routefw.formats import parse_fault
from routefw.hookspecs import Progress
from routefw.model import Decision, Fault, InputError, Inventory, Plan, Request, Site, unknown
from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.backends.controller import ControllerProcess
from routefw_emulation.backends.mininet import MininetBackend, require_mininet
from routefw_emulation.backends.mishaps import Mishaps
from routefw_emulation.backends.openvswitch import PROGRAMS, OpenVSwitch
from routefw_emulation.backends.relay import Relay
from routefw_emulation.backends.rootless import RootlessBackend
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import PATIENCE_S, MissingError, require_programs, wait_until
from routefw_emulation.traffic.capture import Capture
from routefw_emulation.traffic.lanes import lanes_of, round_trips
from routefw_emulation.traffic.probing import Flow, Journey, Prober

BackendName = Literal["mininet", "rootless"]
Encoding = Literal["mpls", "flow", "sr"]

_FIRST_PORT, _PORTS = 1024, 64_000
_DISCARD_PORT, _FIRST_CALL_PORT = 9, 100
_LONGEST_REACTION_S = 1800.0  # The controller may be running a method's solver.

_log = logging.getLogger("routefw.emulation")


class Testbed:
    """Builds a plan's network, starts a controller, and has it install the plan.

    Use it as a context manager. Nothing of it outlives the block, or this process::

        with Testbed(routefw.plan(scenario, "ecmp")) as bed:
            assert bed.probe("A", "B").delivered

    ``backend`` defaults to ``mininet`` for root, and else to ``rootless``. With ``manual_clock``,
    ``update_paths`` runs only when the controller is told to. ``methods`` names those that later
    plans will use, so that single-file plugins reach the controller. ``serve_flags`` go to
    ``routefw serve``. ``web`` is an address on loopback at which to show the live page.
    """

    __test__ = False  # pytest would take the name for that of a test class.

    def __init__(
        self,
        plan: Plan,
        *,
        backend: BackendName | None = None,
        encoding: Encoding = "mpls",
        pcap: str | os.PathLike[str] | None = None,
        manual_clock: bool = False,
        methods: Iterable[str] = (),
        serve_flags: Iterable[str] = (),
        web: str | None = None,
        progress: Progress | None = None,
    ) -> None:
        require_choices(backend, encoding)
        self.encoding = encoding
        self.progress: Progress = progress or (lambda _: None)
        self.inventory = _inventory(plan)
        self.wiring = Wiring(plan.scenario.network, self.inventory)
        self.plan = plan
        """The plan that was applied last."""
        self.calls: dict[Hashable, Flow] = {}
        """The packets of each connection that was ever requested."""
        self.notes: list[str] = []
        self.web_address: str | None = None
        """Where the live page is, with the port that was chosen for port 0."""
        self._flow_numbers, self._call_numbers = count(plan.seed * 7919), count()
        self._resources = ExitStack()
        try:
            flags = [*(["--manual-clock"] if manual_clock else []), *serve_flags]
            self._start(backend, [plan.method, *methods], flags, pcap, web)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def _start(
        self,
        backend: BackendName | None,
        methods: list[str],
        flags: list[str],
        pcap: str | os.PathLike[str] | None,
        web: str | None,
    ) -> None:
        capture = Capture(Path(pcap), self.wiring) if pcap else None
        kind, self.ovs = _start_switches(backend)
        self._resources.enter_context(self.ovs)
        if web:
            flags = [*flags, "--web", self._relay_page(web)]
        self.progress(f"building {len(self.wiring.bridges)} switches with backend {kind.name}")
        self._process = ControllerProcess(self.ovs.sandbox, methods, flags)
        self.backend = kind(self.ovs, self.wiring)
        self._mishaps = Mishaps(self.backend, self._process)
        self._resources.callback(self._mishaps.close)
        if capture:
            self._resources.callback(capture.close)
            self.backend.observers.append(capture.record)
        self._resources.callback(self.backend.close)
        # It stops first, or it would start to route round the links as they vanish.
        self._resources.callback(self._process.stop)
        self.backend.start()
        self.prober = Prober(self.backend)
        self._process.connect()
        self.ovs.connect(self._process.openflow, *self.wiring.dpids)
        self.progress("installing the plan")
        self.apply(self.plan)
        self._emulate_delays()

    def _relay_page(self, address: str) -> str:
        """The controller's own loopback may be in a namespace that no browser can reach."""
        inside = self.ovs.folder / "web.sock"
        try:
            relay = Relay(address, inside, "web")
        except InputError as error:
            # What it advises are flags of `routefw serve`.
            raise InputError(str(error).partition(". Give")[0]) from None
        self._resources.callback(relay.close)
        self.web_address = relay.address
        _log.warning("the live page is at http://%s/", relay.address)
        return f"unix:{inside}"

    def _emulate_delays(self) -> None:
        if any(link.delay_s for link in self.wiring.network.links):
            try:
                self.backend.emulate_delays()
                self.notes.append("Link delays are emulated with netem.")
            except UnsupportedError as error:
                self.notes.append(f"Link delays are not emulated: {error}.")

    @property
    def controller(self) -> Client:
        """The controller's gRPC client."""
        return self._process.connect()

    @property
    def controller_running(self) -> bool:
        return self._process.running

    @property
    def down(self) -> frozenset[int]:
        """The links that the faults in force, or swapped cables, have taken down."""
        return self._mishaps.down

    @property
    def faults(self) -> list[Fault]:
        """The faults in force."""
        return self._mishaps.faults

    def bridge(self, node: str) -> str:
        """A node's bridge, to give to ``bed.ovs.ofctl``."""
        if node not in self.wiring.bridges:
            raise InputError(unknown("node", node, self.wiring.bridges))
        return self.wiring.bridges[node]

    def apply(
        self,
        plan: Plan,
        *,
        admitted_only: bool = False,
        wait_s: float = PATIENCE_S,
        adapt_s: float = 0.0,
    ) -> None:
        """Have the controller install a plan for the same network and sites.

        Switches that are not connected get ``wait_s`` to come. With ``adapt_s``, the controller
        adapts the plan to the traffic that it measures, so often.
        """
        wired = plan.replace(scenario=plan.scenario.replace(inventory=self.inventory))
        self.controller.apply(
            wired,
            encoding=self.encoding,
            admitted_only=admitted_only,
            wait_s=wait_s,
            adapt_s=adapt_s,
        )
        self.plan, self.dscps = plan, dscps(plan.scenario)

    def flow(
        self, source: str, target: str, service: str | None = None, vpn: str | None = None
    ) -> Flow:
        """New packet headers for a demand's traffic. Each call gives another flow."""
        scenario, number = self.plan.scenario, next(self._flow_numbers)
        dscp = self.dscps[scenario.service(service or scenario.services[0].name).name]
        sites = self._site(source, vpn, number), self._site(target, vpn, number // 2)
        return Flow(*sites, dscp, (_FIRST_PORT + number % _PORTS, _DISCARD_PORT))

    def _site(self, node: str, vpn: str | None, turn: int) -> Site:
        self.bridge(node)
        if not (sites := self.wiring.sites(node, vpn)):
            raise InputError(f'node "{node}" has no site{f" in VPN {vpn}" if vpn else ""}')
        return sites[turn % len(sites)]

    def probe(
        self, source: str, target: str, service: str | None = None, vpn: str | None = None
    ) -> Journey:
        """Send one packet of a demand, and say what became of it."""
        return self.prober.burst([self.flow(source, target, service, vpn)])[0]

    def admit(self, call: Hashable, request: Request) -> Decision:
        """Ask the controller for a connection, under a name of your choice."""
        laps, number = divmod(next(self._call_numbers), _PORTS)
        ports = _FIRST_PORT + number, _FIRST_CALL_PORT + laps
        self.calls[call] = self.flow(*request.key)._replace(ports=ports)
        match = Match(protocol="tcp", source_port=ports[0], target_port=ports[1])
        reply = self.controller.admit(str(call), request, match)
        links = tuple(reply.connection.links)
        return Decision.accept(links) if reply.admitted else Decision.refuse(reply.reason)

    def release(self, call: Hashable) -> None:
        self.controller.release(str(call))

    def probe_call(self, call: Hashable) -> Journey:
        """Send one packet of a connection, whether it is admitted, refused or released."""
        return self.prober.burst([self.calls[call]])[0]

    def fail(self, fault: Fault | str) -> None:
        """Cut a link, power off a switch, or kill the controller. See also ``settle``."""
        fault = parse_fault(fault) if isinstance(fault, str) else fault
        if fault.kind == "replan":
            raise InputError(f'"{fault.name}" is no failure; give the new plan to apply()')
        self._mishaps.set_faults([*self.faults, fault])

    def repair(self, fault: Fault | str) -> None:
        """Undo ``fail``."""
        fault = parse_fault(fault) if isinstance(fault, str) else fault
        if fault not in self.faults:
            raise InputError(f'fault "{fault.name}" is not in force')
        position = self.faults.index(fault)
        self._mishaps.set_faults(self.faults[:position] + self.faults[position + 1 :])

    def swap_cables(self, node: str, one: str, other: str) -> None:
        """Exchange the cables from a node to two of its neighbours. Doing it again undoes it."""
        self._mishaps.swap_cables(node, one, other)

    def silence(self, *nodes: str, silent: bool = True) -> None:
        """Let nothing pass between switches and the controller, and tell neither; or end that.

        The first call for a switch makes it reconnect, through a relay.
        """
        for node in nodes:
            self.bridge(node)
        if self._mishaps.add_relays(nodes):
            self.settle()
        self._mishaps.set_silent(nodes, silent)

    def settle(self, timeout_s: float = _LONGEST_REACTION_S) -> None:
        """Wait until the controller, if it is running, has seen and dealt with every fault."""
        if self.controller_running:
            wait_until(
                self._is_aware, "the controller to notice a change", min(timeout_s, PATIENCE_S)
            )
            wait_until(self._is_settled, "the controller to settle", timeout_s)

    def _is_aware(self) -> bool:
        status, wiring = self.controller.status(brief=True), self.wiring
        dead = wiring.ports_of(x.id for x in status.links if x.state not in ("up", "drained"))
        silent, off = self._mishaps.silent, self._mishaps.off
        unheard = {link for node in silent for link in wiring.network.links_at(node)}
        connected = {each.name for each in status.switches if each.connected}
        on = wiring.bridges.keys() - off - silent
        return dead == wiring.ports_of(self.down | unheard) and connected == on

    def _is_settled(self) -> bool:
        return self.controller.status(brief=True).settled

    def shell(self) -> None:
        """Open the Mininet prompt on the network, until the user leaves it."""
        self.backend.shell()


def require_choices(
    backend: BackendName | None, encoding: Encoding, *, shell: bool = False
) -> None:
    """Refuse what this machine cannot do, before any time is spent on a plan."""
    if backend is not None and backend not in get_args(BackendName):
        raise InputError(unknown("backend", backend, get_args(BackendName)))
    if encoding not in get_args(Encoding):
        raise InputError(unknown("encoding", encoding, get_args(Encoding)))
    require_programs(*PROGRAMS)
    if shell and backend == "rootless":
        raise InputError("--shell opens Mininet's prompt, so it needs --backend mininet")
    if shell or backend == "mininet":
        require_mininet()


def _start_switches(backend: BackendName | None) -> tuple[type[SwitchBackend], OpenVSwitch]:
    if backend == "mininet" or (backend is None and os.geteuid() == 0):
        try:
            require_mininet()
            return MininetBackend, OpenVSwitch(MininetBackend.datapath)
        except MissingError as error:
            if backend:
                raise
            _log.warning("using backend rootless, because %s", str(error).partition(";")[0])
    return RootlessBackend, OpenVSwitch(RootlessBackend.datapath)


def _inventory(plan: Plan) -> Inventory:
    """The controller's default, but with ports of their own for two sites if all have VLAN tags.

    A host's TCP stack can then use them, even on a kernel without VLAN interfaces.
    """
    inventory = inventory_for(plan.scenario)
    if plan.scenario.inventory or not any(site.vpn for site in inventory.sites):
        return inventory
    trips = round_trips(lanes_of(plan))
    if not trips or any(lane.trunk.demand.vpn is None for lane, _ in trips):
        return inventory
    lane = trips[0][0]
    chosen = {(end, lane.trunk.demand.vpn) for end in (lane.source, lane.target)}
    spare = 1 + max(max(ports) for ports in inventory.ports)
    sites = (
        replace(site, port=spare, vlan=None, name=None) if (site.node, site.vpn) in chosen else site
        for site in inventory.sites
    )
    return replace(inventory, sites=tuple(sites))
