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
from routefw.formats.demand_files import read_demands, read_files, read_folder, read_series
from routefw.formats.draft import Draft
from routefw.formats.examples import load_example
from routefw.formats.registry import (
    Format,
    format_named,
    is_plan_archive,
    recognise,
    refuse_lookalike,
)
from routefw.formats.sanity import note_oddities
from routefw.formats.text.document import Document, FilePath, bulk_allocation
from routefw.formats.text.hints import Hints
from routefw.formats.text.units import parse_duration, parse_rate, rate_unit
from routefw.formats.traffic.in_memory import names_files, take_demands
from routefw.formats.traffic.picking import check_choice, pick
from routefw.formats.traffic.series import settle_series
from routefw.model import InputError, Network, Plan, Scenario, unknown
from routefw.model.errors import require_amount

_Read = Callable[[Document, Draft], None]
_WITH_PART = re.compile(r"(.+?\.(?:xls[xmb]?|ods|n2p)):(.+)", re.IGNORECASE)


def load(
    source: Any,
    *,
    demands: Any = None,
    load: float = 1.0,
    capacity: str | float | None = None,
    seed: int = 0,
    format: str | None = None,
    charset: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    matrix: int | str | None = None,
    step: str | float | None = None,
    two_way: bool = False,
    merge_names: bool = False,
    hosts: FilePath | None = None,
    numbers: str | None = None,
    dates: str | None = None,
    link_ends: str | None = None,
    routers: FilePath | None = None,
) -> Scenario:
    """Read a network and its traffic.

    ``source`` is a file of any known format, ``example:NAME``, ``topohub:GROUP/NAME``,
    ``FILE.py:TOPO,ARGS``, a networkx graph, a ``Network``, a ``Scenario``, or a ``Plan`` for its
    scenario. A Mininet file is run as Python.

    ``demands`` replaces the source's own: a file, a folder or a list of snapshots, ``gravity``,
    ``uniform`` or ``none``; or an array, a stack of arrays, a DataFrame or a dict.
    ``load`` multiplies them. ``capacity`` is for links that have none.
    ``two_way`` gives one-way links their other direction, and ``merge_names`` makes one node of
    names that differ only in case, width or spacing.

    A series of matrices gives each demand its mean, and is kept as ``Scenario.series``. ``matrix``
    picks from it: a number from 0, a range such as ``"0-11"``, ``mean``, ``peak`` (the busiest
    matrix), ``max`` (each demand's own peak), or ``all``, which does not warn of the mean.

    The rest settle what a file leaves open: its ``format``, ``charset`` and ``decimal`` mark, the
    ``unit`` of rates that name none, the ``step`` between matrices without times, the ``hosts``
    file that orders a matrix without names, what bare ``numbers`` on links are, whether ``dates``
    are ``day-first`` or ``month-first``, and whether ``link_ends`` go by ``id`` or ``position``.
    ``routers`` is an inventory that names the routers and interfaces of FRR's database.

    What had to be assumed is logged as one warning, and kept in ``Scenario.assumptions``.
    Bad input raises ``InputError`` with the file, the line and the cause.

    >>> load("topohub:topozoo/Abilene", capacity="10G", demands="gravity")
    <Scenario 'abilene': <Network of 11 nodes and 28 links>, 110 demands>
    """
    require_amount(load, "--load", positive=True)
    require_amount(seed, "--seed")
    capacity_mbps = None if capacity is None else _positive(parse_rate, capacity, "--capacity")
    if unit is not None and not rate_unit(unit):
        raise InputError(f'--unit "{unit}" is not a unit of rate, such as kbit/s or Gbit/s')
    if (choice := None if matrix is None else str(matrix).strip().lower()) is not None:
        check_choice(choice)
    step_s = None if step is None else _positive(parse_duration, step, "--step")
    hints = Hints(
        numbers,
        dates,
        link_ends,
        step_s,
        *(None if f is None else os.fspath(f) for f in (hosts, routers)),
    )
    flags = Document("", charset=charset, decimal=decimal, unit=unit, hints=hints)
    if isinstance(source, str) and source.startswith("example:"):
        source = load_example(source.removeprefix("example:"))
    if isinstance(source, Plan):
        source = source.scenario
    if isinstance(source, Scenario) and demands is None and (choice, two_way) == (None, False):
        return source.scaled(load)
    with bulk_allocation():
        document, draft = _read_network(source, format, flags, merge_names)
        if two_way:
            draft.add_reverses()
        traffic = document if demands is None else _replace_demands(demands, flags, draft)
        with traffic.reading():
            settle_series(traffic, draft)
        pattern = demands if isinstance(demands, str) and demands in GENERATED else None
        with document.reading():
            scenario = complete(
                draft, document, capacity_mbps=capacity_mbps, pattern=pattern, seed=seed
            )
        scenario = pick(scenario, choice, document).scaled(load)
        note_oddities(scenario, document)
        document.warn()
        earlier = [note for note in draft.earlier_notes if "(--matrix)" not in note]
        return scenario.replace(assumptions=dict.fromkeys(earlier + document.notes))


def _replace_demands(demands: Any, flags: Document, draft: Draft) -> Document:
    """Returns what an error in the demands as a whole is laid to."""
    if not names_files(demands):
        take_demands(demands, given := replace(flags, name="demands"), draft)
        return given
    draft.forget_demands()
    if not isinstance(demands, str | os.PathLike):
        if not demands:
            raise InputError("the list of demand files is empty")
        with (files := replace(flags, name="the demand files")).reading():
            read_files([Path(file) for file in demands], files, draft, dated=False)
        return files
    named = replace(flags, name=os.fspath(demands))
    if os.path.isdir(demands) and demands not in (*GENERATED, "none"):
        with named.reading():
            read_series(named, draft)
    elif demands not in (*GENERATED, "none"):
        read_demands(_file_or_part(named.name, flags), draft)
    return named


def _file_or_part(name: str, flags: Document) -> Document:
    """``FILE:PART`` names a sheet of a workbook, or a layer of a design."""
    if not os.path.exists(name) and (chosen := _WITH_PART.fullmatch(name)):
        return replace(flags.beside(chosen[1]), part=chosen[2])
    return flags.beside(name)


def is_plan_file(path: FilePath) -> bool:
    """Whether ``path`` is a file that opens like a plan. Only ``load_plan`` checks it."""
    if not os.path.isfile(path):
        return False
    if is_plan_archive(document := Document.open(path)):
        return True
    text = document.data.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return text.startswith(b"{") and bool(re.search(rb'"trunks"\s*:\s*\[', text))


def _positive(parse: Callable[[object], float], value: str | float, flag: str) -> float:
    try:
        amount = parse(value)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    require_amount(amount, flag, positive=True)
    return amount


def _read_network(
    source: Any, format: str | None, flags: Document, merge_names: bool
) -> tuple[Document, Draft]:
    if isinstance(source, Scenario):
        return replace(flags, name=source.name or "scenario"), Draft.of(source)
    if isinstance(source, Network):
        (draft := Draft.of(Scenario(source))).demands = None
        return replace(flags, name="network"), draft
    document, read = _open(source, format, flags)
    draft = Draft(_stem(document.name), merge_names)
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
    document = _file_or_part(name, flags)
    with document.reading():
        if format:
            return document, format_named(format).function("read")
        return document, partial(_read_recognised, recognise(document))


def _read_recognised(format: Format, document: Document, draft: Draft) -> None:
    with refuse_lookalike(document, format):
        format.function("read")(document, draft)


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
