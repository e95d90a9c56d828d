"""Finds the cables in FRR's database, which lists each direction and may not say where it leads."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import product

from routefw.formats.networks.frr_json import Attributes
from routefw.formats.text.place import Keys
from routefw.model import InputError


@dataclass(eq=False)
class End:
    """A router's end of a cable. Ends with the same ``segment`` are on one subnet."""

    source: str
    target: str | None
    metric: int
    attributes: Attributes = field(default_factory=Attributes)
    adjacency_sid: int | None = None
    segment: Hashable = None
    place: Keys = ()

    @property
    def address(self) -> str | None:
        return self.attributes.get("local_address")


def cables(ends: Sequence[End]) -> list[tuple[End, End]]:
    """The pairs, in the order of their first ends. An end without another is left out."""
    other: dict[End, End] = {}

    def join(pairs: Iterable[tuple[End, End | None]]) -> None:
        for near, far in pairs:
            if far and near.source != far.source and near not in other and far not in other:
                other[near], other[far] = far, near

    by_address = {end.address: end for end in ends if end.address}
    join((end, by_address.get(end.attributes.get("remote_address", ""))) for end in ends)

    towards: defaultdict[tuple[str, str], list[End]] = defaultdict(list)
    for end in ends:
        if end.target is not None and end not in other:
            towards[end.source, end.target].append(end)
    for (source, target), group in towards.items():
        nearest_first = sorted(product(group, towards.get((target, source), ())), key=_distance)
        join(nearest_first)

    segments: defaultdict[Hashable, list[End]] = defaultdict(list)
    for end in ends:
        if end.segment is not None and end not in other:
            segments[end.segment].append(end)
    for segment, group in segments.items():
        if len(group) > 2:
            names = ", ".join(f'"{end.source}"' for end in group[:5])
            raise InputError(
                f"{names} share the LAN of {segment}, and a link can join only two routers"
            )
        join([(group[0], group[-1])])

    position = {end: number for number, end in enumerate(ends)}
    return [(end, other[end]) for end in ends if position[other.get(end, end)] > position[end]]


def _distance(pair: tuple[End, End]) -> int:
    """Of parallel cables, the two ends of one have the most bits of their addresses in common."""
    near, far = (int(IPv4Address(end.address or 0)) for end in pair)
    return near ^ far
