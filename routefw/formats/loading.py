"""From whatever names an input to a scenario."""

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from routefw.formats.completion import GENERATED, complete
from routefw.formats.document import Document, FilePath, bulk_allocation
from routefw.formats.draft import Draft
from routefw.formats.examples import load_example
from routefw.formats.registry import format_named, recognise
from routefw.formats.units import parse_rate, rate_unit
from routefw.model import InputError, Scenario
from routefw.model.errors import require_amount


def load(
    source: Any,
    *,
    demands: FilePath | None = None,
    load: float = 1.0,
    capacity: str | float | None = None,
    seed: int = 0,
    format: str | None = None,
    charset: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
) -> Scenario:
    """Read a network and its traffic.

    ``source`` is a file of any known format, ``example:NAME``, ``topohub:GROUP/NAME``,
    ``FILE.py:TOPO,ARGS``, a networkx graph or a ``Scenario``. A Mininet file is run as Python.

    ``demands`` replaces the source's own: a file, a folder of snapshots, ``gravity``, ``uniform``
    or ``none``. ``load`` multiplies them. ``capacity`` is for links that have none. ``format``,
    ``charset``, ``decimal`` (``point`` or ``comma``) and ``unit`` (of rates that name none) settle
    what a file leaves open.

    What had to be assumed is logged as one warning, and kept in ``Scenario.assumptions``.
    Bad input raises ``InputError`` with the file, the line and the cause.

    >>> load("topohub:topozoo/Abilene", capacity="10G", demands="gravity")
    <Scenario 'abilene': <Network of 11 nodes and 28 links>, 110 demands>
    """
    require_amount(load, "--load", positive=True)
    require_amount(seed, "--seed")
    capacity_mbps = None if capacity is None else _parse_capacity(capacity)
    if unit is not None and not rate_unit(unit):
        raise InputError(f'--unit "{unit}" is not a unit of rate, such as kbit/s or Gbit/s')
    if isinstance(source, str) and source.startswith("example:"):
        source = load_example(source.removeprefix("example:"))
    if isinstance(source, Scenario) and demands is None:
        return source.scaled(load)
    reader = _Reader(charset, decimal, unit)
    with bulk_allocation():
        document, draft = reader.read_network(source, format)
        pattern = str(demands) if demands in GENERATED else None
        if demands is not None:
            draft.forget_demands()
            if demands not in (*GENERATED, "none"):
                reader.read_demands(demands, draft)
        document.place = None
        with document.reading():
            scenario = complete(draft, capacity_mbps=capacity_mbps, pattern=pattern, seed=seed)
        document.notes = draft.notes
        document.warn()
        return scenario.scaled(load)


def is_plan_file(path: FilePath) -> bool:
    """Whether ``path`` is a file that opens like a plan. Only ``load_plan`` checks it."""
    if not os.path.isfile(path):
        return False
    text = Document.open(path).data.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return text.startswith(b"{") and bool(re.search(rb'"trunks"\s*:\s*\[', text))


def _parse_capacity(capacity: str | float) -> float:
    try:
        mbps = parse_rate(capacity)
    except InputError as error:
        raise InputError(f"--capacity: {error}") from None
    require_amount(mbps, "--capacity", positive=True)
    return mbps


@dataclass(frozen=True)
class _Reader:
    charset: str | None
    decimal: str | None
    unit: str | None

    def read_network(self, source: Any, format: str | None) -> tuple[Document, Draft]:
        if isinstance(source, Scenario):
            return Document(source.name or "scenario"), Draft.of(source)
        document, read = self._open(source, format)
        draft = Draft(_stem(document.name))
        with document.reading():
            read(document, draft)
        draft.notes[:0] = document.notes
        document.place = None
        if not draft.nodes:
            raise document.error("the network has no nodes")
        return document, draft

    def _open(self, source: Any, format: str | None) -> tuple[Document, Any]:
        """The document, and the function that reads it."""
        if hasattr(source, "is_multigraph"):
            from routefw.formats.node_link import read_networkx

            return Document("graph", unit=self.unit), partial(read_networkx, source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a file name, a graph or a Scenario, not {source!r:.60}")
        name = os.fspath(source)
        if name.startswith("topohub:"):
            from routefw.formats.node_link import open_topohub, read

            return replace(open_topohub(name.removeprefix("topohub:")), unit=self.unit), read
        if os.path.isdir(name):
            from routefw.formats.snapshots import read_folder

            return self._folder(name), read_folder
        if not os.path.exists(name) and (chosen := re.fullmatch(r"(.+?\.py):(.*)", name)):
            read_topo = format_named("mininet").function("read")
            return self._file(chosen[1]), partial(read_topo, choice=chosen[2])
        document = self._file(name)
        with document.reading():
            kind = format_named(format) if format else recognise(document)
        return document, kind.function("read")

    def _file(self, path: FilePath) -> Document:
        return replace(Document.open(path), **vars(self))

    def _folder(self, path: FilePath) -> Document:
        return Document(os.fspath(path), **vars(self))

    def read_demands(self, path: FilePath, draft: Draft) -> None:
        if os.path.isdir(path):
            from routefw.formats.snapshots import read_series

            read_series(self._folder(path), draft)
        else:
            read_demand_file(self._file(path), draft)


def read_demand_file(document: Document, draft: Draft) -> None:
    """Add a file's demands to a draft that has its network."""
    with document.reading():
        format = recognise(document)
        if read_demands := format.function("read_demands"):
            read_demands(document, draft)
        elif format.name != "mininet":
            whole = Draft()
            format.function("read")(document, whole)
            document.place = None
            _take_demands(whole, draft)
        else:
            raise InputError("a Mininet topology has no demands")
    draft.notes += document.notes


def _take_demands(whole: Draft, draft: Draft) -> None:
    if whole.demands is None:
        raise InputError("this file has no demands")
    draft.services |= whole.services
    for demand in whole.demands.values():
        source, target = draft.node_called(demand.source), draft.node_called(demand.target)
        draft.add_demand(replace(demand, source=source, target=target))


def _stem(name: str) -> str:
    """A file's name as a title. Names on disk need not be valid text."""
    return Path(name).stem.encode(errors="replace").decode()
