"""Headings that name a pair of nodes: ``A_B``, ``A->B``, ``OD_1-2``."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.names import in_matrix_order
from routefw.formats.text.table import unguarded
from routefw.formats.text.units import rate_unit
from routefw.model import InputError

_JOINT = re.compile(r"\s*(?:-+>|=>|→|>|[ _-]to[ _-]|__|--|[-_–:/|,;.~ ])\s*", re.IGNORECASE)
_PREFIX = re.compile(r"(?:od|flow|demand|pair|d)[ _-]?", re.IGNORECASE)
_UNIT = re.compile(r"(.+?)\s*[(\[_ ]([A-Za-z/]{3,12})[)\]]?", re.DOTALL)
_NUMBERED = re.compile(r"([0-9]{1,5})\D{1,4}([0-9]{1,5})")


class Pair(NamedTuple):
    source: str
    target: str
    unit: str


def pairs_in(header: Sequence[str], document: Document, draft: Draft) -> dict[int, Pair]:
    """By column. Where the names do not fit, numbers count the nodes from 0 or from 1."""
    named, numbered = {}, {}
    for column, heading in enumerate(header):
        if len(heading) > 300 or draft.knows(heading):
            continue
        text, unit = _without_unit(unguarded(heading))
        bare = text[found.end() :] if (found := _PREFIX.match(text)) else text
        if ends := _ends(text, draft) or _ends(bare.strip("()"), draft):
            named[column] = Pair(*ends, unit)
        if found := _NUMBERED.fullmatch(bare.strip("()")):
            numbered[column] = int(found[1]), int(found[2]), unit
    numbers = {number for pair in numbered.values() for number in pair[:2]}
    first, size = min(numbers, default=0), len(draft.nodes)
    if numbered.keys() <= named.keys() or first > 1 or numbers != set(range(first, first + size)):
        return named
    document.note(f"took the numbers in the header as counting the nodes from {first}")
    nodes = in_matrix_order(draft.nodes)
    return {n: Pair(nodes[a - first], nodes[b - first], u) for n, (a, b, u) in numbered.items()}


def refuse_misspelt(heading: str, draft: Draft) -> None:
    """A heading with one known end is a pair with a mistake, and not a column to pass over."""
    for ends in _splits(_without_unit(heading[:300])[0]):
        if any(map(draft.knows, ends)):
            for end in ends:
                draft.node_called(end)


def _without_unit(heading: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(heading)
    return (found[1], found[2]) if found and rate_unit(found[2]) else (heading, "")


def _splits(text: str) -> list[tuple[str, str]]:
    return [
        (text[: joint.start()].strip("'\""), text[joint.end() :].strip("'\""))
        for joint in _JOINT.finditer(text)
    ]


def _ends(text: str, draft: Draft) -> tuple[str, str] | None:
    known = (ends for ends in _splits(text) if all(map(draft.knows, ends)))
    readings = sorted({(draft.node_called(a), draft.node_called(b)) for a, b in known})
    if len(readings) > 1:
        choices = " or ".join(f'"{a}" to "{b}"' for a, b in readings)
        raise InputError(f'the heading "{text}" may mean {choices}; write it as A->B')
    return readings[0] if readings else None
