"""A plan running on real switches under a real controller, or on real routers."""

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
from routefw.controller.frr import router_encoding
from routefw.formats import parse_fault
from routefw.hookspecs import Progress
from routefw.model import Decision, Fault, InputError, Inventory, Plan, Request, Site, unknown
from routefw.model.routers import Igp
from routefw.routing.policies import EXACT, FIT
from routefw_emulation.backends.base import Backend, UnsupportedError
from routefw_emulation.backends.frr.addressing import lab_inventory
from routefw_emulation.backends.frr.control import RouterControl, lacking, rehearse
from routefw_emulation.backends.frr.router import require_frr
from routefw_emulation.backends.mininet import MininetBackend, require_mininet
from routefw_emulation.backends.openvswitch import PROGRAMS, OpenVSwitch
from routefw_emulation.backends.rootless import RootlessBackend
from routefw_emulation.backends.switch_control import SwitchControl
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import PATIENCE_S, MissingError, require_programs
from routefw_emulation.traffic.capture import Capture
from routefw_emulation.traffic.lanes import lanes_of, round_trips
from routefw_emulation.traffic.probing import Flow, Journey, Prober

BackendName = Literal["mininet", "rootless", "frr"]
Encoding = Literal["mpls", "flow", "sr", "sr-te", "sr-te-fit"]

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

    Backend ``frr`` has routers that run ``igp``, and no controller. ``plan`` is then the plan as
    they carry it out.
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
        igp: Igp | None = None,
        progress: Progress | None = None,
    ) -> None:
        require_choices(backend, encoding, igp=igp, web=web)
        self.encoding: str = encoding
        """On routers it is ``igp`` while the plan needs no labels."""
        self.progress: Progress = progress or (lambda _: None)
        if backend == "frr":
            rehearse(plan, encoding, igp)
        self.inventory = lab_inventory(plan.scenario, igp) if backend == "frr" else _inventory(plan)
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
        self._control: SwitchControl | RouterControl
        try:
            capture = Capture(Path(pcap), self.wiring) if pcap else None
            if backend == "frr":
                self._start_routers(igp, capture)
            else:
                flags = [*(["--manual-clock"] if manual_clock else []), *serve_flags]
                self._start_switches(backend, [plan.method, *methods], flags, web, capture)
            self.progress("installing the plan")
            self.apply(plan)
            self._emulate_delays()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def _start_switches(
        self,
        backend: BackendName | None,
        methods: list[str],
        flags: list[str],
        web: str | None,
        capture: Capture | None,
    ) -> None:
        kind, ovs = _open_vswitch(backend)
        self._resources.enter_context(ovs)
        self.progress(f"building {len(self.wiring.bridges)} switches with backend {kind.name}")
        control = SwitchControl(kind(ovs, self.wiring), methods, flags, web, self._resources)
        self._control, self.web_address = control, control.web_address
        self._watch(control.backend, capture)
        control.connect(self._resources)

    def _start_routers(self, igp: Igp | None, capture: Capture | None) -> None:
        control = RouterControl(self.plan, self.encoding, igp, self._resources, self.progress)
        self._control, self.inventory = control, control.lab.inventory
        self.notes += control.lab.notes()
        self._watch(control.backend, capture)

    def _watch(self, backend: Backend, capture: Capture | None) -> None:
        self.backend = backend
        if capture:
            self._resources.callback(capture.close)
            backend.observers.append(capture.record)
        self._resources.callback(backend.close)
        backend.start()
        self.prober = Prober(backend)

    def _emulate_delays(self) -> None:
        if any(link.delay_s for link in self.wiring.network.links):
            try:
                self.backend.emulate_delays()
                self.notes.append("Link delays are emulated with netem.")
            except UnsupportedError as error:
                self.notes.append(f"Link delays are not emulated: {error}.")

    @property
    def routers(self) -> RouterControl | None:
        """With backend ``frr``: its ``lab`` has the routers."""
        return self._control if isinstance(self._control, RouterControl) else None

    def _switches(self, wanted: str) -> SwitchControl:
        if isinstance(self._control, RouterControl):
            raise lacking(wanted)
        return self._control

    @property
    def ovs(self) -> OpenVSwitch:
        return self._switches("Open vSwitch").backend.ovs

    @property
    def controller(self) -> Client:
        """The controller's gRPC client."""
        return self._switches("API").process.connect()

    @property
    def controller_running(self) -> bool:
        return isinstance(self._control, SwitchControl) and self._control.process.running

    @property
    def down(self) -> frozenset[int]:
        """The links that the faults in force, or swapped cables, have taken down."""
        return self._control.down

    @property
    def faults(self) -> list[Fault]:
        """The faults in force."""
        return self._control.faults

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
        """Have the controller, or the routers, install a plan for the same network and sites.

        Switches that are not connected get ``wait_s`` to come. With ``adapt_s``, the controller
        adapts the plan to the traffic that it measures, so often.
        """
        if self.routers and not (admitted_only or adapt_s):
            plan = self.routers.apply(plan)
            self.encoding = self.routers.encoding
        else:
            client = self._switches("adapting or admission").process.connect()
            client.apply(
                plan.replace(scenario=plan.scenario.replace(inventory=self.inventory)),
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
        self._control.set_faults([*self.faults, fault])

    def repair(self, fault: Fault | str) -> None:
        """Undo ``fail``."""
        fault = parse_fault(fault) if isinstance(fault, str) else fault
        if fault not in self.faults:
            raise InputError(f'fault "{fault.name}" is not in force')
        position = self.faults.index(fault)
        self._control.set_faults(self.faults[:position] + self.faults[position + 1 :])

    def swap_cables(self, node: str, one: str, other: str) -> None:
        """Exchange the cables from a node to two of its neighbours. Doing it again undoes it."""
        self._switches("cabling check").mishaps.swap_cables(node, one, other)

    def silence(self, *nodes: str, silent: bool = True) -> None:
        """Let nothing pass between switches and the controller, and tell neither; or end that.

        The first call for a switch makes it reconnect, through a relay.
        """
        for node in nodes:
            self.bridge(node)
        mishaps = self._switches("control channel").mishaps
        if mishaps.add_relays(nodes):
            self.settle()
        mishaps.set_silent(nodes, silent)

    def settle(self, timeout_s: float = _LONGEST_REACTION_S) -> None:
        """Wait until the controller, if it is running, or the IGP has dealt with every fault."""
        self._control.settle(timeout_s)

    def shell(self) -> None:
        """Open the Mininet prompt on the network, until the user leaves it."""
        self.backend.shell()


def require_choices(
    backend: BackendName | None,
    encoding: Encoding,
    *,
    igp: Igp | None = None,
    shell: bool = False,
    **for_controller: object,
) -> None:
    """Refuse what this machine cannot do, before any time is spent on a plan.

    ``for_controller`` are the flags that only a controller can serve, with their values.
    """
    if backend is not None and backend not in get_args(BackendName):
        raise InputError(unknown("backend", backend, get_args(BackendName)))
    if encoding not in get_args(Encoding):
        raise InputError(unknown("encoding", encoding, get_args(Encoding)))
    if backend == "frr":
        router_encoding(encoding)
        if asked := [flag for flag, value in for_controller.items() if value]:
            raise lacking(f"--{asked[0]}")
        if shell:
            raise InputError("--shell opens Mininet's prompt, so it needs --backend mininet")
        require_frr()
        return
    if igp or encoding in (EXACT, FIT):
        flag = "--igp" if igp else f"--encoding {encoding}"
        raise InputError(f"{flag} is for routers; add --backend frr")
    require_programs(*PROGRAMS)
    if shell and backend == "rootless":
        raise InputError("--shell opens Mininet's prompt, so it needs --backend mininet")
    if shell or backend == "mininet":
        require_mininet()


def _open_vswitch(backend: BackendName | None) -> tuple[type[SwitchBackend], OpenVSwitch]:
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
