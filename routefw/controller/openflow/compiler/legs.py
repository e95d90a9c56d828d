"""Which of a trunk's routes the ingress uses, given the links that are down."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from routefw.model import Network, Path, Trunk

SHARE_STEPS = 64
"""Shares are rounded to this many steps: Open vSwitch hashes a select group into no more slots."""


class Leg(NamedTuple):
    """A route in use, and the one that the switches fall back on by themselves."""

    links: Path
    share: float = 1.0
    backup: Path = ()

    def mirrored(self, network: Network) -> "Leg":
        return Leg(network.mirror(self.links), self.share, network.mirror(self.backup))


def legs_of(trunk: Trunk, down: Set[int] = frozenset()) -> tuple[Leg, ...]:
    """Each primary, or in its place a live backup; failing those, a live alternate.

    With nothing alive the primaries stay, so that the trunk returns the moment its link does.
    """
    if len(trunk.routes) == 1:
        return (Leg(trunk.routes[0].links),)
    spare = next((r.links for r in trunk.backups if down.isdisjoint(r.links)), ())
    shares: dict[Path, float] = {}
    for route in trunk.primaries:
        if route.share and (links := route.links if down.isdisjoint(route.links) else spare):
            shares[links] = shares.get(links, 0.0) + route.share
    if not shares:
        for route in trunk.alternates:
            if down.isdisjoint(route.links):
                return (Leg(route.links),)
        return legs_of(trunk)
    total = sum(shares.values())
    return tuple(
        Leg(links, share / total, backup_of(links, trunk, down)) for links, share in shares.items()
    )


def backup_of(links: Path, trunk: Trunk, down: Set[int]) -> Path:
    """The live backup that has least in common with a route, or ``()``."""
    return min(
        (route.links for route in trunk.backups if route.links != links),
        key=lambda backup: (not down.isdisjoint(backup), len(set(backup) & set(links))),
        default=(),
    )


def weights(shares: Sequence[float]) -> list[int]:
    """Whole numbers that add up to ``SHARE_STEPS``, by largest remainder."""
    exact = [share * SHARE_STEPS for share in shares]
    whole = [int(value) for value in exact]
    neediest = sorted(range(len(exact)), key=lambda leg: whole[leg] - exact[leg])
    for leg in neediest[: SHARE_STEPS - sum(whole)]:
        whole[leg] += 1
    return whole
