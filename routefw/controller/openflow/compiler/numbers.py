"""Allocates labels, group ids and meter ids.

A number is named by what it does: a label by its actions, a group by its buckets. So an unchanged
route keeps its numbers, routes that end alike share them, and no number in use changes meaning.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from itertools import chain
from typing import Literal

from routefw.controller.errors import LimitError
from routefw.controller.openflow.compiler.entries import GROUP_IDS, METER_IDS

Kind = Literal["label", "segment", "vlan", "group", "meter"]
Pool = tuple[int, Kind]
"""A switch's datapath id, and one of its kinds of number."""
Name = tuple[Pool, Hashable]
Runs = Sequence[Sequence[int]]

EVERY_SWITCH = -1
"""Stands for the datapath id where a number means the same on all switches."""

_RANGES = {
    "label": range(16, 1_000_000),
    "segment": range(1_000_000, 2**20),
    "vlan": range(1, 4095),
    "group": GROUP_IDS,
    "meter": METER_IDS,
}


class Numbers:
    """The numbers in use, each for as long as some rule set holds it.

    ``meter_ids`` gives those that a switch allows, as rising runs in the order of preference.
    """

    def __init__(self, meter_ids: Callable[[int], Runs | None] = lambda _: None) -> None:
        self._meter_ids = meter_ids
        self.by_name: dict[Name, int] = {}
        self._holders: Counter[Name] = Counter()
        self._taken: defaultdict[Pool, set[int]] = defaultdict(set)
        self._latest: dict[Pool, int] = {}

    def count(self, *kinds: Kind) -> int:
        return sum(len(taken) for pool, taken in list(self._taken.items()) if pool[1] in kinds)

    def hold(self, numbers: Mapping[Name, int]) -> None:
        for name, number in numbers.items():
            self._holders[name] += 1
            if name not in self.by_name:
                self.by_name[name] = self._latest[name[0]] = number
                self._taken[name[0]].add(number)

    def release(self, numbers: Mapping[Name, int]) -> None:
        for name in numbers:
            self._holders[name] -= 1
            if not self._holders[name]:
                del self._holders[name]
                self._taken[name[0]].discard(self.by_name.pop(name))

    def runs(self, pool: Pool) -> Runs:
        return (pool[1] == "meter" and self._meter_ids(pool[0])) or [_RANGES[pool[1]]]

    def next_free(self, pool: Pool, after: int | None, drafted: Container[int]) -> int | None:
        """Goes round the range, since a switch's cache may still know a number just freed."""
        dpid, kind = pool
        taken = self._taken.get(pool, ())
        if after is None:
            # Labels start at 1000 times the datapath id, so that a capture shows whose they are.
            after = self._latest.get(pool, dpid % 1000 * 1000 if kind == "label" else 0)
        for run in self.runs(pool):
            start = run.index(after) + 1 if after in run else 0
            for number in chain(run[start:], run[:start]):
                if number not in taken and number not in drafted:
                    return number
        return None


class Draft:
    """The numbers of one rule set. Choosing them changes nothing until ``Numbers.hold``."""

    def __init__(self, in_use: Numbers, nodes: Mapping[int, str] | None = None) -> None:
        self._nodes = nodes or {}
        self.by_name: dict[Name, int] = {}
        self._in_use = in_use
        self._drafted: defaultdict[Pool, set[int]] = defaultdict(set)
        self._latest: dict[Pool, int] = {}

    def number(self, dpid: int, kind: Kind, meaning: Hashable) -> int:
        pool = dpid, kind
        name = pool, meaning
        number = self.by_name.get(name) or self._in_use.by_name.get(name)
        if number is None:
            number = self._in_use.next_free(pool, self._latest.get(pool), self._drafted[pool])
            if number is None:
                node = f'"{self._nodes[dpid]}"' if dpid in self._nodes else f"{dpid:#x}"
                owner = "the network" if dpid == EVERY_SWITCH else f"switch {node}"
                most = sum(map(len, self._in_use.runs(pool)))
                raise LimitError(f"{owner} has used all of its {most:,} {kind} numbers")
            self._latest[pool] = number
            self._drafted[pool].add(number)
        self.by_name[name] = number
        return number
