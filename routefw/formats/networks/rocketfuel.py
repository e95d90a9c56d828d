"""Rocketfuel's maps of ISPs: ``weights.intra`` and ``latencies.intra``, ``edges``, ``.cch``."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from routefw.formats.draft import Draft, Listed
from routefw.formats.networks.bare_numbers import link_field, meaning_of_numbers
from routefw.formats.text.document import Document
from routefw.formats.text.table import is_number
from routefw.model import InputError

_WORDS = {"weight": "weights", "delay": "latencies"}
"""What a file's numbers are, and the word in its name that says so."""
_CITY_MAPS = {"edges": "none", "edges.lat": "delay", "edges.wt": "weight"}
"""The maps between cities. The number in ``edges`` only counts the links that were seen."""
_CITIES = re.compile(r"(\d+:[^>]+) -> (\d+:[^>]+) (\S+)")
_ROUTER = re.compile(r"(-?\d+)\s+@(\S*)[^>]*->([^=]*)(?:=(\S+))?.*")


def read(document: Document, draft: Draft) -> None:
    if re.search(r"(?m)^-?\d+\s+@\S*\s.*->", document.head):
        _read_routers(document, draft)
    else:
        _read_arcs(document, draft)


def _read_arcs(document: Document, draft: Draft) -> None:
    name = Path(document.name).name.lower()
    stated = next((what for what, word in _WORDS.items() if word[:6] in name), None)
    stated = _CITY_MAPS.get(name, stated)
    meaning = document.hints.numbers or stated or meaning_of_numbers(document, "weight", "numbers")
    more = _other_measure(document, meaning) if meaning == stated and stated in _WORDS else {}
    links = []
    for line, source, target, number in _arcs(document):
        ends = draft.mention_node(source), draft.mention_node(target)
        details = more.get((source, target), {}) | link_field(meaning, number, document)
        links.append(Listed(line, *ends, details.pop("capacity_mbps", None), details))
    # An arc is one direction, unless the file gives every pair only once.
    if (pairs := {link[1:3] for link in links}).isdisjoint((b, a) for a, b in pairs if a != b):
        draft.add_listed(links, document)
    else:
        for document.place, source, target, capacity_mbps, details in links:
            draft.add_link(source, target, capacity_mbps, **details)


def _other_measure(document: Document, meaning: str) -> dict[tuple[str, str], dict[str, Any]]:
    """The latencies beside a file of weights, or the weights beside one of latencies."""
    path, other = Path(document.name), "delay" if meaning == "weight" else "weight"
    twin = path.with_name(path.name.replace(_WORDS[meaning], _WORDS[other]))
    if twin == path or not twin.is_file():
        return {}
    document.note(f"read the {_WORDS[other]} from {twin.name}")
    with (companion := document.beside(twin)).reading():
        return {(a, b): link_field(other, n, companion) for _, a, b, n in _arcs(companion)}


def _arcs(document: Document) -> Iterator[tuple[int, str, str, str]]:
    started = False
    for line in document.lines():
        fields = [field.strip('"') for field in re.split(r"[\s;]+", line.strip(" \t;"))]
        if between_cities := _CITIES.fullmatch(line.strip()):
            fields = list(between_cities.groups())
        if len(fields) == 3 and is_number(fields[2]):
            started = True
            yield cast(int, document.place), fields[0], fields[1], fields[2]
        elif started and fields[0][:1] not in ("", "#"):
            raise InputError(f'expected "SOURCE TARGET NUMBER", not "{line.strip():.60}"')
    if not started:
        raise document.error('expected lines of "SOURCE TARGET NUMBER"', 1)


def _read_routers(document: Document, draft: Draft) -> None:
    """A line for each router: ``7 @Place + bb (2) &1 -> <8> <9> {-40} =name r0``."""
    cables: dict[frozenset[str], tuple[Any, str, str]] = {}
    for line in document.lines():
        if line.lstrip().startswith("#") or (not draft.nodes and "->" not in line):
            continue
        if line.lstrip().startswith("-"):
            draft.unused.append("routers of other networks")
            continue
        if not (router := _ROUTER.fullmatch(line.strip())):
            raise InputError(f'expected "ID @PLACE … -> <ID> … =NAME", not "{line.strip():.60}"')
        id, place, neighbours, _ = router.groups()
        # Named as the .intra files name it.
        draft.add_node(place.strip("?") + id, id=id)
        for other in re.findall(r"<(\d+)>", neighbours):
            cables.setdefault(frozenset((id, other)), (document.place, id, other))
    for document.place, id, other in cables.values():
        # The maps of radius 0 and 1 still name the neighbours that they leave out.
        if other in draft.names_by_id:
            draft.add_cable(draft.node_with_id(id), draft.node_with_id(other))
        else:
            draft.unused.append("links to routers that the map does not list")
