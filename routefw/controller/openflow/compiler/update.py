"""From the entries that a switch has to those it should have, in an order that it accepts."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from routefw.controller.dataplane import Verb
from routefw.controller.openflow.compiler.entries import TRANSIT, Entry, Flow, Group, Key


class Edit(NamedTuple):
    verb: Verb
    entry: Entry

    @property
    def stage(self) -> int:
        """Whatever is pointed at comes before what points at it, and leaves after it."""
        entry = self.entry
        if isinstance(entry, Flow):
            depth = 3 if entry.table == TRANSIT else 4
        elif isinstance(entry, Group):
            depth = 2 if entry.type == "select" else 1
        else:
            depth = 0
        return 9 - depth if self.verb == "remove" else depth


def edits(
    present: Mapping[Key, Entry], wanted: Mapping[Key, Entry], keys: Iterable[Key]
) -> list[Edit]:
    """The edits that make ``present`` agree with ``wanted`` on ``keys``, in order."""
    found = []
    for key in keys:
        old, new = present.get(key), wanted.get(key)
        if new is None:
            if old is not None:
                found.append(Edit("remove", old))
        elif new != old:
            found.append(Edit("add" if old is None else "change", new))
    return sorted(found, key=lambda edit: edit.stage)
