"""A scenario's network as FRR routers, cabled, configured and converged."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Self

from routefw.controller.frr import PROTOCOLS, RouterConfiguration, cost_configurations
from routefw.model import Scenario
from routefw.model.arrays import Floats
from routefw.model.routers import Igp
from routefw_emulation.backends.frr import startup
from routefw_emulation.backends.frr.addressing import CONTROLLER_ADDRESS, lab_inventory
from routefw_emulation.backends.frr.cabling import HASH_SEED, Cabling, set_up_kernel
from routefw_emulation.backends.frr.database import database_of, learn
from routefw_emulation.backends.frr.router import FrrRouter, Namespace, require_frr
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import Sandbox, in_network_of, wait_until


class Lab:
    """A router and a host for each node, running OSPF or IS-IS on ``weights`` or the network's.

    Use it as a context manager. Nothing of it outlives the block, or this process::

        with Lab(scenario, igp="isis") as lab:
            print(lab.routers["A"].vtysh("show isis neighbor"))

    ``inventory`` has the routers as they were built, and the adjacency SIDs that they chose. A
    program that ``sandbox`` runs can listen on ``controller_address``, which each router reaches
    from its router id. With ``pathd`` the routers can hold SR policies, and speak PCEP.
    """

    controller_address = CONTROLLER_ADDRESS

    def __init__(
        self,
        scenario: Scenario,
        *,
        igp: Igp | None = None,
        pathd: bool = False,
        weights: Floats | None = None,
    ) -> None:
        require_frr()
        self.network = scenario.network
        self.inventory = lab_inventory(scenario, igp)
        self.igp: Igp = self.inventory.igp or "ospf"
        self.wiring = Wiring(self.network, self.inventory)
        self.routers: dict[str, FrrRouter] = {}
        self.hosts: dict[Port, Namespace] = {}
        weights = self.network.weights if weights is None else weights
        costs = cost_configurations(self.network, self.inventory, weights)
        self._resources = ExitStack()
        try:
            self.sandbox = self._resources.enter_context(Sandbox(own_network=True))
            self._cable()
            self._start_igp(costs)
            self._start_traffic_engineering()
            self.inventory = learn(self.routers, self.network, self.inventory, weights)
            if pathd:
                self.start_pathd()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    @property
    def igp_daemon(self) -> str:
        return f"{self.igp}d"

    def notes(self) -> list[str]:
        version = self.routers[self.network.nodes[0].name].ask("zebra", "show version").split()[1]
        notes = [f"{len(self.routers)} routers of FRR {version} run {PROTOCOLS[self.igp]}."]
        if not HASH_SEED.exists():
            notes.append(
                "Linux before 6.11 hashes flows alike in every router, so a second split on the "
                "way is uneven, and shares and loads may fail for that."
            )
        return notes

    def _cable(self) -> None:
        cabling, sites = Cabling(self.wiring, self.inventory), self.inventory.sites
        in_network_of(self.sandbox.namespace, partial(set_up_kernel, hash_seed=None))
        commands = list(cabling.between())
        for number, site in enumerate(sites, start=1):
            router = self.routers[site.node] = FrrRouter(self.sandbox, site.node, f"r{number}")
            self._resources.callback(router.close)
            in_network_of(router.network, partial(set_up_kernel, hash_seed=number))
            host = self.hosts[self.wiring.port(site)] = Namespace(self.sandbox)
            commands += cabling.to_router(site.node, router.pid)
            commands += cabling.to_host(site, router.pid, host.pid)
        self.sandbox.run("ip", "-batch", "-", lines=commands)
        for site in sites:
            host = self.hosts[self.wiring.port(site)]
            host.run("ip", "-batch", "-", lines=list(cabling.in_host(site)))
            # A link should carry frames of the real size, with their checksums.
            host.run("ethtool", "-K", f"{site.name}-eth0", "tx", "off")
            self.routers[site.node].run("ip", "-batch", "-", lines=list(cabling.in_router(site)))

    def _start_igp(self, costs: Mapping[str, RouterConfiguration]) -> None:
        network, inventory = self.network, self.inventory
        protocol = startup.ospf if self.igp == "ospf" else startup.isis
        for router in self.routers.values():
            router.start("zebra")
        for node, router in self.routers.items():
            router.configure("zebra", [*startup.link_parameters(node, network, inventory)])
            router.start(self.igp_daemon)
        for node, router in self.routers.items():
            lines = [
                *protocol(node, network, inventory),
                *costs[node].igp_lines(),
            ]
            router.configure(self.igp_daemon, lines)
        self.await_neighbours()

    def _start_traffic_engineering(self) -> None:
        for node, router in self.routers.items():
            if self.igp == "ospf":
                router.configure("zebra", [*startup.reminder(node, self.network, self.inventory)])
            else:
                lines = startup.isis_traffic_engineering(self.inventory.routers[node])
                router.configure("isisd", [*lines])

    def start_pathd(self) -> None:
        """Start it on every router that lacks it."""
        for number, router in enumerate(self.routers.values(), start=1):
            if "pathd" not in router.daemons:
                # Without one, pathd waits 20 s before it connects to a PCE.
                router.configure("zebra", [f"ipv6 router-id 2001:db8::{number:x}"])
                router.start("pathd")

    def await_neighbours(self, down: Collection[int] = ()) -> None:
        """Wait until every link but those that are ``down`` joins two neighbours."""
        for node, links in self.network.out_links.items():
            up = {self.inventory.interfaces[link.id].name for link in links if link.id not in down}
            wait_until(partial(self._has_neighbours, node, up), f'"{node}" to find its neighbours')

    def _has_neighbours(self, node: str, interfaces: Collection[str | None]) -> bool:
        router = self.routers[node]
        if self.igp == "ospf":
            found = router.ask_json("ospfd", "show ip ospf neighbor").get("neighbors", {})
            full = (n for each in found.values() for n in each if n["converged"] == "Full")
            return {neighbour["ifaceName"].partition(":")[0] for neighbour in full} == interfaces
        (area,) = router.ask_json("isisd", "show isis neighbor")["areas"]
        return {c["interface"] for c in area["circuits"] if c.get("state") == "Up"} == interfaces

    def database(self, node: str | None = None) -> str:
        """A router's TE database as an operator would save it, for ``routefw.load``."""
        return database_of(self.routers[node or self.network.nodes[0].name], self.igp)
