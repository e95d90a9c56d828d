"""A plan as FRR's configuration: each router's IGP costs, and its segment-routing policies."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2s
from typing import Any, get_args

from routefw.formats.subjects import plan_of
from routefw.model import InputError, Inventory, Network, unknown
from routefw.model.arrays import Floats
from routefw.model.inventory import with_routers
from routefw.model.routers import Igp
from routefw.routing import routes_in_force
from routefw.routing.policies import EXACT, FIT, Policy, policies_of

MOST_LABELS = 16
"""zebra pushes no more."""

_COST_COMMAND = {"ospf": "ip ospf cost", "isis": "isis metric"}
# IS-IS takes one more, which tells it to keep off the link.
_MOST_COST = {"ospf": 2**16 - 1, "isis": 2**24 - 2}
PROTOCOLS = {"ospf": "OSPF", "isis": "IS-IS"}
_LONGEST_INTERFACE, _LONGEST_COMMENT = 15, 80


@dataclass(frozen=True)
class RouterConfiguration:
    """``costs`` are by interface. ``stale`` are the policies of an earlier plan that must go."""

    name: str
    router_id: str
    igp: Igp
    costs: dict[str, int]
    policies: tuple[Policy, ...] = ()
    stale: tuple[Policy, ...] = ()

    def lines(self) -> Iterator[str]:
        """For ``vtysh -f``. The node's name is only in a comment, escaped and cut short."""
        name = self.name[:_LONGEST_COMMENT]
        yield f"! router {json.dumps(name, ensure_ascii=not name.isprintable())}, {self.router_id}"
        yield from self.igp_lines()
        yield from self.policy_lines()

    def igp_lines(self) -> Iterator[str]:
        for interface, cost in self.costs.items():
            yield from (f"interface {interface}", f" {_COST_COMMAND[self.igp]} {cost}", "exit")

    def policy_lines(self) -> Iterator[str]:
        """New segment lists come first and old ones go last, so no policy is ever without one."""
        if not self.policies and not self.stale:
            return
        lists = {segment_list_of(policy): policy.labels for policy in self.policies}
        kept = {(policy.color, policy.endpoint) for policy in self.policies}
        yield from ("segment-routing", " traffic-eng")
        for name, labels in lists.items():
            yield f"  segment-list {name}"
            yield from (f"   index {10 * n} mpls label {x}" for n, x in enumerate(labels, start=1))
            yield "  exit"
        for policy in self.policies:
            yield f"  policy color {policy.color} endpoint {policy.endpoint}"
            yield f"   name {policy.name}"
            path = "candidate-path preference 100 name routefw"
            yield from (f"   {path} explicit segment-list {segment_list_of(policy)}", "  exit")
        for policy in self.stale:
            if (policy.color, policy.endpoint) not in kept:
                yield f"  no policy color {policy.color} endpoint {policy.endpoint}"
        unused = dict.fromkeys(
            name for name in map(segment_list_of, self.stale) if name not in lists
        )
        yield from (f"  no segment-list {name}" for name in unused)
        yield from (" exit", "exit")

    def to_json(self) -> dict[str, Any]:
        fields = "name", "target", "color", "endpoint", "labels"
        return {
            "name": self.name,
            "router_id": self.router_id,
            "costs": self.costs,
            "policies": [{key: getattr(policy, key) for key in fields} for policy in self.policies],
            "configuration": "".join(f"{line}\n" for line in self.lines()),
        }


@dataclass(frozen=True)
class Configurations:
    """What to enter on routers that already run the IGP. ``warnings`` say what it leaves out."""

    igp: Igp
    encoding: str
    routers: tuple[RouterConfiguration, ...]
    warnings: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        return (line for router in self.routers for line in router.lines())

    def to_json(self) -> dict[str, Any]:
        routers = [router.to_json() for router in self.routers]
        return vars(self) | {"routers": routers, "warnings": list(self.warnings)}

    def replacing(self, earlier: "Configurations") -> "Configurations":
        """The same, for routers that hold an earlier plan's policies."""
        held = {router.router_id: router.policies for router in earlier.routers}
        routers = (replace(each, stale=held.get(each.router_id, ())) for each in self.routers)
        return replace(self, routers=tuple(routers))


def frr_rules(
    plan: Any, encoding: str = EXACT, *, igp: Igp | None = None, router: str | None = None
) -> Configurations:
    """A plan's configuration for all of its FRR routers, or for one.

    ``igp`` defaults to the inventory's, and else to OSPF. A trunk that the IGP carries by itself
    gets no policy. Raises ``InputError`` for a weight or a trunk that routers cannot express.
    """
    plan = plan_of(plan)
    network, encoding = plan.scenario.network, router_encoding(encoding)
    inventory = with_routers(plan.scenario.inventory, network)
    igp = igp or inventory.igp or "ospf"
    if router is not None and router not in network.index:
        raise InputError(unknown("router", router, network.index))
    nodes = [node for node in network.index if router in (None, node)]
    costed = cost_configurations(network, replace(inventory, igp=igp), plan.igp_weights)
    depths = dict.fromkeys(network.index, MOST_LABELS)
    found = policies_of(routes_in_force(plan), inventory, fit=encoding == FIT, depths=depths)
    policies: dict[str, list[Policy]] = {node: [] for node in network.index}
    for policy in found.policies:
        if not policy.plain:
            policies[policy.source].append(policy)
    routers = tuple(replace(costed[node], policies=tuple(policies[node])) for node in nodes)
    warnings = *_unnamed(nodes, network, inventory), *found.warnings
    return Configurations(igp, encoding, routers, warnings)


def router_encoding(encoding: str) -> str:
    """Routers have one kind of label, so the names of the switches' two both stand for it."""
    if encoding == "flow":
        raise InputError("encoding flow is for OpenFlow switches; routers take sr-te or sr-te-fit")
    if encoding not in ("mpls", "sr", EXACT, FIT):
        raise InputError(unknown("encoding", encoding, (EXACT, FIT)))
    return FIT if encoding == FIT else EXACT


def cost_configurations(
    network: Network, inventory: Inventory, weights: Floats
) -> dict[str, RouterConfiguration]:
    """Each node's, without policies."""
    igp = inventory.igp or "ospf"
    costs = _costs(network, weights, igp)
    return {
        node: RouterConfiguration(
            node,
            inventory.routers[node].router_id,
            igp,
            {_interface(link.id, network, inventory): costs[link.id] for link in links},
        )
        for node, links in network.out_links.items()
    }


def segment_list_of(policy: Policy) -> str:
    """Named for its labels: entered over a longer list of the same name, it would keep the tail."""
    return f"routefw-{blake2s(str(policy.labels).encode(), digest_size=6).hexdigest()}"


def _costs(network: Network, weights: Floats, igp: Igp) -> list[int]:
    """Rounding a weight could change the routes, so one that does not fit is refused."""
    if igp not in get_args(Igp):
        raise InputError(unknown("IGP", igp, get_args(Igp)))
    most = _MOST_COST[igp]
    if wrong := ((weights < 1) | (weights > most) | (weights % 1 != 0)).nonzero()[0].tolist():
        others = f" (as have {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""
        fits_isis = not (weights % 1).any() and weights.max() <= _MOST_COST["isis"]
        raise InputError(
            f"link {network.label(wrong[0])} has a weight that {PROTOCOLS[igp]} cannot take"
            f"{others}: {weights[wrong[0]]:.12g} is not a whole number from 1 to {most}. "
            f"{'Use --igp isis, or change' if fits_isis else 'Change'} the weights"
        )
    return [int(weight) for weight in weights.tolist()]


def _interface(link: int, network: Network, inventory: Inventory) -> str:
    """A guess such as ``eth2`` could be another link's, so the stand-in is no real name."""
    interface = inventory.interfaces[link]
    name = interface.name or interface.ip or f"link-{link}"
    if len(name) > _LONGEST_INTERFACE:
        raise InputError(
            f'the interface of {network.label(link)} is "{name}", but FRR\'s names have at most '
            f"{_LONGEST_INTERFACE} characters"
        )
    return name


def _unnamed(nodes: Sequence[str], network: Network, inventory: Inventory) -> Iterator[str]:
    links = [link.id for node in nodes for link in network.out_links[node]]
    if unnamed := [link for link in links if not inventory.interfaces[link].name]:
        yield (
            f"{len(unnamed)} of {len(links)} interfaces have no name, and their costs take no "
            f'effect under a stand-in such as "{_interface(unnamed[0], network, inventory)}"; '
            "name them with --inventory"
        )
