"""SNDlib's native format, and what it shares with SNDlib's XML."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from routefw.formats.draft import Draft, Listed
from routefw.formats.text.document import Document
from routefw.formats.text.units import parse_duration, parse_integer, parse_number, rate_unit
from routefw.model import InputError

_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_NODE = re.compile(
    r"([^\s()]+)(?:\s*\(\s*(\S+)\s+([^\s)]+)\s*\))?(?:(?<=\))\s*\S.*|\s+[^\s()][^()]*)?"
)
"""Some files go on after the place, with a population or a kind of node."""
_ENDS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINK = re.compile(_ENDS + r"([^()]*)(?:\(([^()]*)\))?")
_DEMAND = re.compile(_ENDS + r"\S+\s+(\S+)(?:\s+(\S+))?")


class NodeRecord(NamedTuple):
    line: int
    name: str
    x: str | None
    y: str | None


class LinkRecord(NamedTuple):
    line: int
    source: str
    target: str
    installed_capacity: str | None
    routing_cost: str | None


class DemandRecord(NamedTuple):
    line: int
    source: str
    target: str
    value: str
    path_limit: str | None


@dataclass
class Instance:
    """The records of a network or of a traffic snapshot, still as text."""

    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[NodeRecord] = field(default_factory=list)
    links: list[LinkRecord] = field(default_factory=list)
    demands: list[DemandRecord] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)

    def add_network(self, document: Document, draft: Draft) -> None:
        for document.place, name, x, y in self.nodes:
            position = (
                (parse_number(x, signed=True), parse_number(y, signed=True)) if x and y else None
            )
            draft.add_node(name, position)
        draft.add_listed([self._listed(link, document) for link in self.links], document)
        if not self.links:
            document.note(
                "has no links: give a traffic snapshot with --demands, beside its network"
            )
            draft.columns()
        self.add_demands(document, draft)

    def add_demands(self, document: Document, draft: Draft) -> None:
        limits, unit, service = set(), self._unit(), draft.usual_service()
        for document.place, source, target, value, limit in self.demands:
            ends = draft.node_called(source), draft.node_called(target)
            draft.add_load(*ends, document.rate(value, unit), service)
            limits.add(
                None if limit is None or limit.upper() == "UNLIMITED" else parse_integer(limit)
            )
        # The model limits the hops of a service, not of a demand.
        if len(limits) > 1:
            draft.unused.append("path length limits, which differ between demands")
        elif any(limits):
            draft.services[service] = replace(draft.services[service], hop_limit=limits.pop())
        document.place = None
        draft.unused += self.unused
        draft.measured_at = self.meta.get("time")
        with suppress(InputError):  # A static matrix may cover "6month".
            draft.interval_s = parse_duration(self.meta.get("granularity"))

    def _unit(self) -> str:
        unit = self.meta.get("unit", "")
        return unit if rate_unit(unit) else ""

    def _listed(self, link: LinkRecord, document: Document) -> Listed:
        """In SNDlib, 0 stands for a capacity or a cost that is not given."""
        document.place = link.line
        installed = link.installed_capacity or 0
        capacity_mbps = document.rate(installed, self._unit()) if parse_number(installed) else None
        cost = parse_number(link.routing_cost or 0) or None
        return Listed(link.line, link.source, link.target, capacity_mbps, {"cost": cost})


def read(document: Document, draft: Draft) -> None:
    _parse(document).add_network(document, draft)


def read_demands(document: Document, draft: Draft) -> None:
    _parse(document).add_demands(document, draft)


def _parse(document: Document) -> Instance:
    instance = Instance()
    for section, line, text in _records(document):
        if section == "META":
            key, _, value = text.partition("=")
            instance.meta[key.strip().lower()] = value.strip()
        elif section == "NODES":
            instance.nodes.append(NodeRecord(line, *_fields(_NODE, text, "NAME ( X Y )")))
        elif section == "LINKS":
            shape = "ID ( SOURCE TARGET ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULES )"
            source, target, numbers, modules = _fields(_LINK, text, shape)
            # A link may stop after any of its numbers.
            capacity, _, cost, *_ = (*numbers.split(), None, None, None)
            instance.links.append(LinkRecord(line, source, target, capacity, cost))
            if modules and modules.strip():
                instance.unused.append("capacity modules")
        elif section == "DEMANDS":
            shape = "ID ( SOURCE TARGET ) ROUTING_UNIT VALUE PATH_LIMIT"
            instance.demands.append(DemandRecord(line, *_fields(_DEMAND, text, shape)))
        else:
            instance.unused.append("admissible paths")
    return instance


def _fields(pattern: re.Pattern[str], text: str, shape: str) -> tuple[str, ...]:
    if not (match := pattern.fullmatch(text)):
        raise InputError(f'expected "{shape}", not "{text:.60}"')
    return match.groups()


def _records(document: Document) -> Iterator[tuple[str, int, str]]:
    """The section, line number and text of each record."""
    section, depth, seen = "", 0, set()
    for line in document.lines():
        text = re.sub(r"(^|\s)#.*", "", line).strip()
        if not text or text.startswith("?"):
            continue
        if depth == 0:
            section, opening, text = (part.strip() for part in text.partition("("))
            section = section.upper()
            if section not in _SECTIONS or not opening or text not in ("", ")"):
                raise InputError(f'expected a section such as "NODES (", not "{line.strip():.60}"')
            seen.add(section)
            depth = 0 if text else 1
        elif depth == 1 and text == ")":
            depth = 0
        else:
            yield section, cast(int, document.place), text
            if section == "ADMISSIBLE_PATHS":
                depth += text.count("(") - text.count(")")
    if depth:
        raise InputError(f"the file is cut short: {section} is never closed")
    if not seen >= {"NODES"} or not seen & {"LINKS", "DEMANDS"}:
        raise InputError("the file is cut short: it needs NODES, and LINKS or DEMANDS")
