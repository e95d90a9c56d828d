"""JSON to plain values and back, and the line on which a value stands."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import pydantic_core

from routefw.formats.text.place import Keys, Unreadable

_GAP = re.compile(r"[\s,:]*")
_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_COMMENT = re.compile(r"(?:^|[\s,{}\[\]])(?://|/\*|#)")


def parse_json(text: str) -> Any:
    try:
        return pydantic_core.from_json(text)
    except ValueError as error:
        cause, _, where = str(error).partition(" at line ")
        if cause.startswith("EOF"):
            cause = "the file is cut short"
        elif cause.startswith("recursion"):
            cause = "it is nested over the limit of 200 levels"
        elif _COMMENT.search(_STRING.sub('""', text)):
            cause = "it has a comment, which JSON does not allow; remove it"
        line = int(where.split()[0]) if where else None
        raise Unreadable(f"not valid JSON: {cause}", line) from None


def find_line(text: str, keys: Keys) -> int:
    """The line of the value at ``keys``, or of the nearest one that holds it."""
    position = _skip_gap(text, 0)
    for key in keys:
        found = next((start for name, start in _members(text, position) if name == key), None)
        if found is None:
            break
        position = found
    return text.count("\n", 0, position) + 1


def _members(text: str, position: int) -> Iterator[tuple[str | int, int]]:
    """The key or index, and the offset, of each member of the value at ``position``."""
    opening, decoder, index = text[position], json.JSONDecoder(parse_int=str), 0
    position = _skip_gap(text, position + 1)
    while opening in "[{" and text[position] not in "]}":
        key = index
        if opening == "{":
            key, position = decoder.raw_decode(text, position)
            position = _skip_gap(text, position)
        yield key, position
        position, index = _skip_gap(text, decoder.raw_decode(text, position)[1]), index + 1


def _skip_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def dump_json(tree: Mapping[str, Any]) -> bytes:
    """JSON that diffs well: an iterator in the tree becomes a list with one record a line."""
    return b"".join([*_chunks(tree, b"\n"), b"\n"])


def _chunks(value: Any, newline: bytes) -> Iterator[bytes]:
    inner = newline + b"  "
    if isinstance(value, Iterator):
        records = (b"," + inner).join(map(_compact, value))
        yield from (b"[", inner, records, newline, b"]") if records else (b"[]",)
    elif isinstance(value, Mapping) and value:
        for position, (key, member) in enumerate(value.items()):
            yield (b"," if position else b"{") + inner + _compact(str(key)) + b": "
            yield from _chunks(member, inner)
        yield newline + b"}"
    else:
        yield _compact(value)


def _compact(value: Any) -> bytes:
    return pydantic_core.to_json(value, fallback=lambda numpy_value: numpy_value.tolist())


def stated_fields(value: Any) -> dict[str, Any]:
    """A dataclass as a record, less the fields that have their default."""
    return {
        field.name: stated_fields(member) if is_dataclass(member) else member
        for field in fields(value)
        if (member := getattr(value, field.name)) != field.default
    }
