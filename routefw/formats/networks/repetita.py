"""REPETITA ``.graph`` and ``.demands``: arcs between node indices, in kbit/s and µs."""

from collections.abc import Iterator

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.names import in_matrix_order
from routefw.formats.text.units import parse_integer, parse_number
from routefw.model import InputError

_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}


def read(document: Document, draft: Draft) -> None:
    if document.text.lstrip()[:7].upper() == "DEMANDS":
        raise InputError("this file holds demands; name its .graph file, and this with --demands")
    lines = _split_lines(document)
    for index, (label, x, y) in enumerate(_section(lines, "NODES")):
        position = parse_number(x, signed=True), parse_number(y, signed=True)
        draft.add_node(label, position if any(position) else None, id=str(index))
    names = _names_by_index(draft)
    for _, source, target, weight, kbps, delay_us in _section(lines, "EDGES"):
        draft.add_link(
            names[source],
            names[target],
            parse_number(kbps) / 1e3,
            weight=parse_number(weight),
            delay_s=parse_number(delay_us) / 1e6,
        )
    _require_end(lines, "EDGES")


def read_demands(document: Document, draft: Draft) -> None:
    lines, names = _split_lines(document), _names_by_index(draft)
    for _, source, target, kbps in _section(lines, "DEMANDS"):
        draft.add_load(names[source], names[target], parse_number(kbps) / 1e3)
    _require_end(lines, "DEMANDS")


class _NamesByIndex(dict[str, str]):
    def __missing__(self, index: str) -> str:
        raise InputError(f'unknown node "{index}"; the nodes are numbered 0 to {len(self) - 1}')


def _names_by_index(draft: Draft) -> dict[str, str]:
    """The network file's own numbers if they run from 0, in any order; else the positions."""
    by_position = {str(index): name for index, name in enumerate(in_matrix_order(draft.nodes))}
    numbered = draft.names_by_id.keys() == by_position.keys()
    return _NamesByIndex(draft.names_by_id if numbered else by_position)


def _split_lines(document: Document) -> Iterator[list[str]]:
    return (fields for fields in map(str.split, document.lines()) if fields[0] != "#")


def _section(lines: Iterator[list[str]], title: str) -> Iterator[list[str]]:
    """The records under ``TITLE COUNT``, with the label in one piece even if it has spaces."""
    heading, columns = next(lines, None), _COLUMNS[title]
    if heading is None:
        raise InputError(f"the file is cut short: it has no {title} section")
    if len(heading) != 2 or heading[0].upper() != title:
        raise InputError(f'expected "{title} COUNT", not "{" ".join(heading):.60}"')
    count, found, values = parse_integer(heading[1]), 0, len(columns) - 1
    fields = next(lines, None) if count else None
    if fields and [field.lower() for field in fields] == columns:
        fields = next(lines, None)
    while fields and not (len(fields) == 2 and fields[0].upper() in _COLUMNS):
        if title == "NODES" and len(fields) > len(columns):
            fields = [" ".join(fields[:-values]), *fields[-values:]]
        if len(fields) != len(columns):
            raise InputError(
                f"expected {len(columns)} fields ({' '.join(columns)}), not {len(fields)}"
            )
        yield fields
        found += 1
        fields = next(lines, None) if found < count else None
    if found < count:
        raise InputError(f"{title} is cut short: it announces {count:,} records and has {found:,}")


def _require_end(lines: Iterator[list[str]], title: str) -> None:
    if any([field.lower() for field in fields] != _COLUMNS[title] for fields in lines):
        raise InputError(f"{title} has more records than it announces")
