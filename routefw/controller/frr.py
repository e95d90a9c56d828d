"""A plan as FRR's configuration: each router's IGP costs, and its segment-routing policies."""

from collections.abc import Iterator, Sequence

from routefw.model import InputError, Inventory, Network
from routefw.model.arrays import Floats
from routefw.model.routers import Igp

_COST_COMMAND = {"ospf": "ip ospf cost", "isis": "isis metric"}
# IS-IS takes one more, which tells it to keep off the link.
_MOST_COST = {"ospf": 2**16 - 1, "isis": 2**24 - 2}
_PROTOCOL = {"ospf": "OSPF", "isis": "IS-IS"}


def igp_costs(network: Network, weights: Floats, igp: Igp) -> list[int]:
    """The weights as whole numbers. Rounding or scaling one could change the routes."""
    most = _MOST_COST[igp]
    wrong = ((weights < 1) | (weights > most) | (weights % 1 != 0)).nonzero()[0].tolist()
    if wrong:
        others = f" ({len(wrong) - 1:,} more links are like it)" if len(wrong) > 1 else ""
        fits_isis = (
            igp == "ospf" and not (weights % 1).any() and weights.max() <= _MOST_COST["isis"]
        )
        raise InputError(
            f"link {network.label(wrong[0])} has the weight {weights[wrong[0]]:.12g}, but "
            f"{_PROTOCOL[igp]} takes only whole numbers from 1 to {most:,}{others}; "
            f"{'use --igp isis, or ' if fits_isis else ''}change the network's weights"
        )
    return [int(weight) for weight in weights.tolist()]


def cost_lines(
    node: str, network: Network, inventory: Inventory, costs: Sequence[int]
) -> Iterator[str]:
    for link in network.out_links[node]:
        yield f"interface {inventory.interfaces[link.id].name}"
        yield f" {_COST_COMMAND[inventory.igp or 'ospf']} {costs[link.id]}"
        yield "exit"
