"""The routers and interfaces of an inventory under construction, whatever the format."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from routefw.formats.text.json_tree import stated_fields
from routefw.model import IgpRouter, InputError, Interface, Inventory, Network, unknown
from routefw.model.routers import Igp


class RouterList:
    """What is added overrides ``known``, a field at a time."""

    def __init__(self, network: Network, known: Inventory | None = None) -> None:
        known = known or Inventory({}, ())
        self._network = network
        self._igp = known.igp
        self._routers = dict(known.routers)
        self._interfaces = dict(enumerate(known.interfaces))
        self._by_address = {
            (link.source, interface.ip): link.id
            for link, interface in zip(network.links, known.interfaces, strict=False)
            if interface.ip
        }
        self._listed: set[str | int] = set()
        self._owners: dict[tuple[str, object], str] = {}
        self._unlisted: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
        for link in network.links:
            self._unlisted[link.source, link.target].append(link.id)
        self.mentioned = False
        """Whether anything has been added."""

    def set_igp(self, igp: Igp) -> None:
        self._igp, self.mentioned = igp, True

    def add_router(self, node: str, **fields: Any) -> None:
        self._require_node(node)
        if node in self._listed:
            raise InputError(f'the router "{node}" is listed twice')
        self._listed.add(node)
        earlier = self._routers.get(node)
        router = replace(earlier, **fields) if earlier else IgpRouter(**fields)
        self._own(node, router)
        self._routers[node], self.mentioned = router, True

    def add_interface(self, node: str, peer: str | None = None, **fields: Any) -> None:
        """Describe the link that has this address, or else the next one to ``peer``."""
        self._require_node(node)
        link = self._by_address.get((node, Interface(**fields).ip or ""))
        if link is None:
            link = self._next_link(node, peer)
        elif peer not in (None, target := self._network.links[link].target):
            raise InputError(f'{fields["address"]} of "{node}" leads to "{target}", not "{peer}"')
        if link in self._listed:
            raise InputError(f"the interface of {self._network.label(link)} is listed twice")
        self._listed.add(link)
        interface = replace(self._interfaces.get(link, Interface()), **fields)
        if interface.name:
            self._claim(f'interface of "{node}"', interface.name, self._network.label(link))
        self._interfaces[link], self.mentioned = interface, True

    def added_to(self, inventory: Inventory) -> Inventory:
        for node in self._network.index if self._routers else ():
            if node not in self._routers:
                raise InputError(f'the inventory gives no router id for "{node}"')
            self._own(node, self._routers[node])
        links = self._network.links if self._interfaces else ()
        interfaces = tuple(self._interfaces.get(link.id, Interface()) for link in links)
        return replace(inventory, routers=self._routers, interfaces=interfaces, igp=self._igp)

    def _next_link(self, node: str, peer: str | None) -> int:
        if peer is None:
            raise InputError(f'no link of "{node}" is known by this address, so give its "peer"')
        self._require_node(peer)
        waiting = self._unlisted[node, peer]
        while waiting and waiting[0] in self._listed:
            waiting.popleft()
        if not waiting:
            raise InputError(f'the network has no further link from "{node}" to "{peer}"')
        return waiting[0]

    def _own(self, node: str, router: IgpRouter) -> None:
        self._claim("router id", router.router_id, node)
        self._claim("address", router.address or router.router_id, node)
        if router.sid_index is not None:
            self._claim("SID index", router.sid_index, node)

    def _claim(self, what: str, value: object, owner: str) -> None:
        if (other := self._owners.setdefault((what, value), owner)) != owner:
            raise InputError(f'"{other}" and "{owner}" have the same {what}, {value}')

    def _require_node(self, node: str) -> None:
        if node not in self._network.index:
            raise InputError(unknown("node", node, self._network.index))


def router_entries(inventory: Inventory) -> Iterator[dict[str, Any]]:
    return ({"node": node, **stated_fields(router)} for node, router in inventory.routers.items())


def interface_entries(
    interfaces: Iterable[Interface], network: Network
) -> Iterator[dict[str, Any]]:
    for link, interface in zip(network.links, interfaces, strict=False):
        yield {"node": link.source, "peer": link.target, **stated_fields(interface)}
