"""Two plans on one network, even if links or nodes were added, removed or reordered between."""

from collections import Counter
from dataclasses import replace

import numpy as np

from routefw.model import Link, Network, Plan
from routefw.model.arrays import Ints
from routefw.routing import RoutesInForce, routes_in_force

_LinkKey = tuple[str, str, bool, int]


def aligned(before: Plan, after: Plan) -> tuple[RoutesInForce, RoutesInForce]:
    """Each plan on the union of their networks, with the links that its own lacks being down."""
    networks = before.scenario.network, after.scenario.network
    keys = [_keys(network) for network in networks]
    if keys[0] == keys[1] and list(networks[0].index) == list(networks[1].index):
        return routes_in_force(before), routes_in_force(after)
    ids = {key: at for at, key in enumerate(dict.fromkeys([*keys[1], *keys[0]]))}
    old, new = (np.array([ids[key] for key in own], np.int64) for own in keys)
    links = _renumbered(networks[0], old) | _renumbered(networks[1], new)
    nodes = tuple({node.name: node for network in networks for node in network.nodes}.values())
    one, other = (
        _moved_to(plan, Network(nodes, _in_order(links | _renumbered(network, own))), own)
        for plan, network, own in ((before, networks[0], old), (after, networks[1], new))
    )
    return one, other


def _keys(network: Network) -> list[_LinkKey]:
    """By link id: its ends, whether it is two-way, and which it is of the parallel ones."""
    seen, keys = Counter[tuple[str, str, bool]](), dict[int, _LinkKey]()
    for link in (network.links[at] for cable in network.cables.values() for at in cable):
        ends = link.source, link.target, link.reverse is not None
        keys[link.id] = (*ends, seen[ends])
        seen[ends] += 1
    return [keys[link.id] for link in network.links]


def _renumbered(network: Network, ids: Ints) -> dict[int, Link]:
    new: dict[int | None, int] = dict(enumerate(ids.tolist()))
    return {new[k.id]: replace(k, id=new[k.id], reverse=new.get(k.reverse)) for k in network.links}


def _in_order(links: dict[int, Link]) -> tuple[Link, ...]:
    return tuple(links[at] for at in range(len(links)))


def _moved_to(plan: Plan, network: Network, ids: Ints) -> RoutesInForce:
    scenario, routes, lists = plan.scenario, plan.arrays.routes, plan.arrays.segment_lists
    nodes = np.array([network.index[name] for name in scenario.network.index], np.int64)
    demands, weights = scenario.demand_arrays, network.weights.copy()
    demands = replace(demands, sources=nodes[demands.sources], targets=nodes[demands.targets])
    weights[ids] = plan.igp_weights
    # Reversed, so that ~link indexes the links from the end.
    segments = np.append(nodes, ~ids[::-1])[lists.segments]
    arrays = replace(
        plan.arrays,
        routes=replace(routes, links=ids[routes.links].astype(np.int32)),
        segment_lists=replace(lists, segments=segments.astype(np.int32)),
    )
    scenario = scenario.replace(network=network, demands=demands, inventory=None, faults=())
    moved = plan.replace(scenario=scenario, trunks=arrays, weights=weights, reservation_mbps=())
    return routes_in_force(moved, np.delete(np.arange(len(network.links)), ids))
