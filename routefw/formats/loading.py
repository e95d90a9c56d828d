"""From whatever names an input to a scenario."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from routefw.formats.completion import GENERATED, complete
from routefw.formats.demand_files import read_demands, read_folder, read_series
from routefw.formats.draft import Draft
from routefw.formats.examples import load_example
from routefw.formats.registry import format_named, recognise
from routefw.formats.text.document import Document, FilePath, bulk_allocation
from routefw.formats.text.units import parse_rate, rate_unit
from routefw.model import InputError, Scenario, unknown
from routefw.model.errors import require_amount

_Read = Callable[[Document, Draft], None]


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
    flags = Document("", charset=charset, decimal=decimal, unit=unit)
    with bulk_allocation():
        document, draft = _read_network(source, format, flags)
        if demands is not None:
            _replace_demands(demands, flags, draft)
        pattern = str(demands) if demands in GENERATED else None
        with document.reading():
            scenario = complete(
                draft, document, capacity_mbps=capacity_mbps, pattern=pattern, seed=seed
            )
        document.warn()
        return scenario.scaled(load)


def _replace_demands(demands: FilePath, flags: Document, draft: Draft) -> None:
    draft.forget_demands()
    if demands in (*GENERATED, "none"):
        return
    if os.path.isdir(demands):
        read_series(replace(flags, name=os.fspath(demands)), draft)
    else:
        read_demands(flags.beside(demands), draft)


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


def _read_network(source: Any, format: str | None, flags: Document) -> tuple[Document, Draft]:
    if isinstance(source, Scenario):
        return replace(flags, name=source.name or "scenario"), Draft.of(source)
    document, read = _open(source, format, flags)
    draft = Draft(_stem(document.name))
    with document.reading():
        read(document, draft)
    document.place = None
    if not draft.nodes:
        raise document.error("the network has no nodes")
    return document, draft


def _open(source: Any, format: str | None, flags: Document) -> tuple[Document, _Read]:
    """The document, and the function that reads it."""
    if hasattr(source, "is_multigraph"):
        read = format_named("node-link").function("read_networkx")
        return replace(flags, name="graph"), partial(read, source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a file name, a graph or a Scenario, not {source!r:.60}")
    name = os.fspath(source)
    if name.startswith("topohub:"):
        document = flags.beside(_topohub_file(name.removeprefix("topohub:")))
        return replace(document, name=name), format_named("node-link").function("read")
    if os.path.isdir(name):
        return replace(flags, name=name), read_folder
    if not os.path.exists(name) and (chosen := re.fullmatch(r"(.+?\.py):(.*)", name)):
        read = format_named("mininet").function("read")
        return flags.beside(chosen[1]), partial(read, choice=chosen[2])
    document = flags.beside(name)
    with document.reading():
        return document, (format_named(format) if format else recognise(document)).function("read")


def _topohub_file(key: str) -> Path:
    """The file of ``GROUP/NAME`` in the installed topohub package, in any letter case."""
    root = Path(str(files("topohub"))) / "data"
    found = {
        file.relative_to(root).with_suffix("").as_posix(): file for file in root.rglob("*.json")
    }
    if file := found.get(key) or {name.lower(): f for name, f in found.items()}.get(key.lower()):
        return file
    message = unknown("topohub network", key, sorted(found))
    raise InputError(f"{message} Write topohub:GROUP/NAME, such as topohub:topozoo/Abilene")


def _stem(name: str) -> str:
    """A file's name as a title. Names on disk need not be valid text."""
    return Path(name).stem.encode(errors="replace").decode()
