"""A workbook, with links, demands and perhaps nodes on separate sheets."""

import re
from collections.abc import Callable

from routefw.formats.draft import Draft
from routefw.formats.networks.csv_network import LINKS, NODES, holds_only_demands, read_network
from routefw.formats.text.document import Document
from routefw.formats.text.sheets import Sheet, read_sheets
from routefw.formats.text.table import Table
from routefw.formats.traffic import csv_demands
from routefw.formats.traffic.headings import ENDS
from routefw.model import InputError, unknown

_LINKS = r"link|edge|topolog|network|circuit|cable|adjacen|capacit"
_DEMANDS = r"demand|traffic|matri[xc]|^tm|flow|load|series"
_NODES = r"node|site|router|switch|location"


def read(document: Document, draft: Draft) -> None:
    sheets = read_sheets(document)
    links = _asked_for(document, sheets) or _links_sheet(sheets)
    others = [sheet for sheet in sheets if sheet is not links]
    nodes = _first(others, _named(_NODES, unless=_DEMANDS))
    nodes = nodes if nodes and Table.find(nodes.table, NODES, ["name"]) else None
    others = [sheet for sheet in others if sheet is not nodes]
    with links.table.reading():
        read_network(links.table, nodes.table if nodes else None, draft)
    if demands := _demands_sheet(others, draft):
        draft.forget_demands()
        _read_demands(demands, draft)
    _note(document, sheets, {"links": links, "nodes": nodes, "demands": demands})


def read_demands(document: Document, draft: Draft) -> None:
    sheets = read_sheets(document)
    sheet = _asked_for(document, sheets) or _demands_sheet(sheets, draft)
    if not sheet and len(sheets) != 1:
        raise InputError(f"found no sheet of demands. {_name_one(sheets)}")
    _read_demands(sheet or sheets[0], draft)
    if not document.part:
        _note(document, sheets, {"demands": sheet})


def _read_demands(sheet: Sheet, draft: Draft) -> None:
    with sheet.table.reading():
        csv_demands.read_demands(sheet.table, draft)


def _asked_for(document: Document, sheets: list[Sheet]) -> Sheet | None:
    for sheet in sheets:
        if sheet.name.casefold() == document.part.casefold():
            return sheet
    if document.part:
        raise InputError(unknown("sheet", document.part, (sheet.name for sheet in sheets)))
    return None


def _links_sheet(sheets: list[Sheet]) -> Sheet:
    def lists_links(sheet: Sheet) -> bool:
        table = Table.find(sheet.table, LINKS, ENDS)
        return table is not None and not holds_only_demands(sheet.table)

    named, not_demands = _named(_LINKS, unless=r"demand|traffic"), _named("", unless=_DEMANDS)
    found = (
        _first(sheets, lambda sheet: named(sheet) and lists_links(sheet))
        or _first(sheets, lambda sheet: not_demands(sheet) and lists_links(sheet))
        or _first(sheets, named)
    )
    if not found and len(sheets) != 1:
        raise InputError(f"found no sheet of links. {_name_one(sheets)}")
    return found or sheets[0]


def _demands_sheet(sheets: list[Sheet], draft: Draft) -> Sheet | None:
    by_name = _named(_DEMANDS, unless=r"link|adjacen|capacit|dist|cost|delay|latenc|weight")
    unlabelled = _named("", unless=rf"{_LINKS}|{_NODES}|dist|cost|delay|latenc|weight")
    return _first(sheets, by_name) or _first(
        sheets, lambda sheet: unlabelled(sheet) and csv_demands.has_demands(sheet.table, draft)
    )


def _named(words: str, unless: str) -> Callable[[Sheet], bool]:
    return lambda s: bool(re.search(words, s.name, re.I)) and not re.search(unless, s.name, re.I)


def _first(sheets: list[Sheet], fits: Callable[[Sheet], bool]) -> Sheet | None:
    return next((sheet for sheet in sheets if sheet.visible and fits(sheet)), None)


def _name_one(sheets: list[Sheet]) -> str:
    names = ", ".join(sheet.name for sheet in sheets)
    return f"Name one as FILE:SHEET: {names}" if names else "The workbook is empty"


def _note(document: Document, sheets: list[Sheet], taken: dict[str, Sheet | None]) -> None:
    if len(sheets) > 1:
        read = ", ".join(f'{what} from "{sheet.name}"' for what, sheet in taken.items() if sheet)
        rest = ", ".join(f'"{sheet.name}"' for sheet in sheets if sheet not in taken.values())
        document.note(f"read the {read}{f', and not {rest}' * bool(rest)} (FILE:SHEET)")
