"""What a switch says that it can do, and how much it can hold."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from routefw.controller.openflow.compiler.entries import (
    METER_IDS,
    SPARE_METER_IDS,
    Entry,
    Flow,
    Key,
    Meter,
)
from routefw.controller.openflow.compiler.extensions import standard

Shelf = int | str
"""A part of a switch that can fill up: a table by its number, or a type of group."""


class Features(NamedTuple):
    tables: int = 0
    group_types: frozenset[str] = frozenset()
    mpls: bool = False
    meters: int = 0
    """The highest meter id; 0 if no meter can drop by the bit rate."""
    bundles: bool = False
    extensions: bool = False
    """Those of Open vSwitch."""
    bursts: bool = True
    weights: bool = True
    chaining: bool = True
    sizes: Mapping[Shelf, int] = {}

    def adapted(self, wanted: Mapping[Key, Entry], keys: Iterable[Key]) -> Mapping[Key, Entry]:
        """These entries as the switch can take them. Those that it can do without are left out."""
        if self.extensions and self.bursts:
            return wanted
        forms = ((key, self._form(wanted[key])) for key in keys if key in wanted)
        return {key: entry for key, entry in forms if entry}

    def _form(self, entry: Entry) -> Entry | None:
        if isinstance(entry, Flow) and not self.extensions:
            return standard(entry)
        if isinstance(entry, Meter) and not self.bursts:
            return entry._replace(burst_kbit=0)
        return entry


class Foreign(NamedTuple):
    """What others have put on a switch."""

    counts: Mapping[Shelf, int] = {}
    meters: frozenset[int] = frozenset()


def meter_ids(features: Features, foreign: Foreign) -> Sequence[Sequence[int]]:
    """The ids that we may use: first our own range, and then the spare ones."""
    spare = [n for n in SPARE_METER_IDS[: features.meters] if n not in foreign.meters]
    return range(METER_IDS.start, min(METER_IDS.stop, features.meters + 1)), spare


def shelf_of(entry: Entry) -> Shelf:
    return entry.table if isinstance(entry, Flow) else getattr(entry, "type", "meter")
