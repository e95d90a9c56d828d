"""The routers' traffic-engineering databases: whether they are full, and whether they are right."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np

from routefw.formats.draft import Draft
from routefw.formats.networks import frr
from routefw.formats.text.document import Document
from routefw.model import IgpRouter, InputError, Inventory, Link, Network
from routefw.model.arrays import Floats
from routefw.model.igp import Reachability
from routefw.model.inventory import with_routers
from routefw.model.routers import FIRST_LABEL, Igp
from routefw_emulation.backends.frr.router import FrrRouter
from routefw_emulation.backends.frr.startup import advertised, delay_us
from routefw_emulation.sandbox import EmulationError, wait_until

_COMMANDS = {
    "ospf": ("show ip ospf mpls-te database json", "show ip ospf database router json"),
    "isis": ("show isis mpls-te database json",),
}


def database_of(router: FrrRouter, igp: Igp) -> str:
    return "".join(router.ask(f"{igp}d", command) for command in _COMMANDS[igp])


def learn(
    routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory, weights: Floats
) -> Inventory:
    """Wait until all is advertised as it was configured, and add the routers' adjacency SIDs."""
    problem = ""

    def learnt() -> Inventory | None:
        nonlocal problem
        try:
            heard = _Heard(routers, network, inventory)
        except InputError as error:  # A database that is still filling may not be readable.
            problem = str(error)
            return None
        # A link that has no SID yet gets one that it cannot match.
        interfaces = (
            replace(each, adjacency_sid=heard.sids.get(each.ip) or FIRST_LABEL)
            for each in inventory.interfaces
        )
        whole = replace(inventory, interfaces=tuple(interfaces))
        problem = next(filter(None, heard.verdicts(whole, weights)), "")
        return None if problem else whole

    try:
        return wait_until(learnt, "the TE database to fill")
    except EmulationError as error:
        raise EmulationError(f"{error}: {problem}") from None


def differences(
    routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory, weights: Floats
) -> list[str | None]:
    """For each router and link, how it is imported otherwise than it was built, or ``None``."""
    try:
        return list(_Heard(routers, network, inventory).verdicts(inventory, weights))
    except InputError as error:
        return [str(error)]


class _Heard:
    """What is imported from the first router of each island."""

    def __init__(
        self, routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory
    ) -> None:
        self._network, self._islands = network, _islands(network)
        self._routers: dict[str, IgpRouter] = {}
        self._links: dict[str | None, dict[str, object]] = {}
        self.sids: dict[str | None, int | None] = {}
        for first, *_ in self._islands:
            text = database_of(routers[first], inventory.igp or "ospf")
            frr.read(Document.of(f'the database of "{first}"', text), draft := Draft())
            found = with_routers(draft.inventory, draft.network())
            self._routers |= {router.router_id: router for router in found.routers.values()}
            for link, interface in zip(draft.links, found.interfaces, strict=True):
                self._links[interface.ip] = _facts(link, link.weight, found)
                self.sids[interface.ip] = interface.adjacency_sid

    def verdicts(self, inventory: Inventory, weights: Floats) -> Iterator[str | None]:
        for node in (node for island in self._islands for node in island):
            built = advertised(inventory.routers[node])
            found = self._routers.get(built.router_id)
            yield _unlike(f"router {node}", asdict(built), asdict(found) if found else None)
        for link, interface in zip(self._network.links, inventory.interfaces, strict=True):
            name = f"link {self._network.label(link.id)}"
            facts = _facts(link, weights[link.id], inventory)
            yield _unlike(name, facts, self._links.get(interface.ip))


def _facts(link: Link, weight: float, inventory: Inventory) -> dict[str, object]:
    """As exactly as an IGP can tell them."""
    return {
        "ends": [inventory.routers[end].router_id for end in (link.source, link.target)],
        "cost": int(weight),
        "bytes a second": float(np.float32(link.capacity_mbps * 125_000)),
        "delay in µs": delay_us(link),
        "adjacency SID": inventory.interfaces[link.id].adjacency_sid,
    }


def _unlike(name: str, built: dict[str, object], found: dict[str, object] | None) -> str | None:
    if found is None:
        return f"{name} is not in the database"
    wrong = (
        f"{key} {found[key]}, not {value}" for key, value in built.items() if found[key] != value
    )
    return next((f"{name} is advertised with {each}" for each in wrong), None)


def _islands(network: Network) -> list[list[str]]:
    """The groups of two or more routers that can hear each other."""
    islands: dict[int, list[str]] = {}
    firsts = Reachability(network).table(False).argmax(axis=1)
    for node, first in zip(network.index, firsts, strict=True):
        islands.setdefault(first, []).append(node)
    return [island for island in islands.values() if len(island) > 1]
