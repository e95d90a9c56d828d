"""The one place where bytes become text, and where an error learns its file and line."""

import codecs
import gc
import logging
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from routefw.formats.units import parse_quantity, rate_unit
from routefw.model import InputError, unknown

T = TypeVar("T")
FilePath = str | os.PathLike[str]
Keys = tuple[str | int, ...]
"""The way to a value in a JSON or YAML tree."""

MAX_BYTES = 2**31
MAX_DEPTH = 100

_log = logging.getLogger(__name__)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
}
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w.-]+)")


class PlacedError(InputError):
    """An input error whose message already says where."""


@dataclass
class Document:
    """A file being read.

    A reader keeps ``place`` at the line, or the keys, that it is working on. Inside ``reading``,
    any ``InputError`` then gets the file and line put in front.
    """

    name: str
    data: bytes = field(default=b"", repr=False)
    charset: str | None = None
    decimal: str | None = None
    unit: str | None = None
    place: int | Keys | None = None
    find_line: Callable[[str, Keys], int | None] | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: FilePath, charset: str | None = None, decimal: str | None = None) -> Self:
        return cls(os.fspath(path), _read_bytes(Path(path)), charset, decimal)

    @classmethod
    def of(cls, name: str, content: bytes | str) -> Self:
        return cls(name, content.encode(errors="replace") if isinstance(content, str) else content)

    def beside(self, path: FilePath) -> "Document":
        """Another file of the same input: read with the same flags, and sharing the notes."""
        data = _read_bytes(Path(path))
        return replace(self, name=os.fspath(path), data=data, place=None, find_line=None)

    @cached_property
    def text(self) -> str:
        """The decoded text, with no byte-order mark and with ``\\n`` ending each line."""
        text = self._decode().lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise self.error("this is not a text file")
        if not text or text.isspace():
            raise self.error("the file is empty")
        return re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text

    @cached_property
    def head(self) -> str:
        """The start of the text, from its first line that is not blank or a ``#`` comment."""
        return re.sub(r"\A(?:\s*+#.*+)*+\s*", "", self.text[:65_536])

    @cached_property
    def json(self) -> Any:
        from routefw.formats.json_tree import parse_json

        return parse_json(self)

    @cached_property
    def is_json(self) -> bool:
        """YAML may open with a brace too, so its extension prevails."""
        return self.head.startswith("{") and not self.name.lower().endswith((".yaml", ".yml"))

    @property
    def is_yaml(self) -> bool:
        opening = re.match(r"---|%YAML|[\"']?[\w$]+[\"']?:(\s|$)", self.head)
        # A table's title may have a colon too.
        is_table = self.name.lower().endswith((".csv", ".tsv"))
        return (bool(opening) and not is_table) or self.name.lower().endswith((".yaml", ".yml"))

    @cached_property
    def tree(self) -> Any:
        """The content of a JSON or YAML file."""
        if self.is_json:
            return self.json
        from routefw.formats.yaml_tree import parse_yaml

        return parse_yaml(self)

    def each(self, records: Iterable[T], *keys: str | int) -> Iterator[T]:
        """The records of the list at ``keys``, with ``place`` kept at the current one."""
        for position, record in enumerate(records):
            self.place = (*keys, position)
            yield record
        self.place = None

    def lines(self) -> Iterator[str]:
        """Each line that is not blank, with ``place`` kept at its number."""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if line and not line.isspace():
                self.place = number
                yield line

    def error(self, cause: str, place: int | Keys | None = None) -> PlacedError:
        """An error at ``place``, or else at the current one."""
        place = place or self.place
        where = [self.name]
        if isinstance(place, int):
            where.append(f"line {place}")
        elif place:
            if self.find_line and (line := self.find_line(self.text, place)):
                where.append(f"line {line}")
            steps = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)
            where.append("".join(steps).removeprefix("."))
        return PlacedError(f"{', '.join(where)}: {cause}")

    def note(self, assumption: str) -> None:
        """Record something that had to be assumed, with the flag that overrides it."""
        if assumption not in self.notes:
            self.notes.append(assumption)

    def rate(self, value: object, unit: str = "") -> float:
        """Mbit/s from a value in its own unit, else in ``unit``, else in that of ``--unit``."""
        unit = unit or self.unit or ""
        if not unit and not str(value)[-1:].isalpha():
            self.note("took rates without a unit as Mbit/s (--unit)")
        return parse_quantity(value, rate_unit, unit)

    def warn(self) -> None:
        """Say, in one line, everything that had to be assumed."""
        if self.notes:
            _log.warning("%s: %s", self.name, "; ".join(self.notes))

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from error.__cause__

    def _decode(self) -> str:
        for magic, what in _NOT_TEXT.items():
            if self.data.startswith(magic):
                raise self.error(f"this file is {what}")
        if charset := _marked_charset(self.data) or self.charset:
            return self._decode_as(charset)
        try:
            # Text in a legacy code page is all but never valid UTF-8, whatever its header says.
            return self.data.decode()
        except UnicodeDecodeError as error:
            line = self.data.count(b"\n", 0, error.start) + 1
        declared = _XML_DECLARATION.match(self.data)
        if declared and not declared[1].lower().startswith(b"utf"):
            return self._decode_as(declared[1].decode())
        # Western words have an accent here and there; other scripts give unbroken runs.
        if b"\0" not in self.data and re.search(
            rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", self.data
        ):
            raise self.error(
                "the text is neither UTF-8 nor Western European. Name its character set with "
                "--charset, such as cp1251, cp1250, gbk or shift_jis",
                line,
            )
        self.note(f"read {Path(self.name).name} as Windows-1252 (--charset)")
        return self.data.decode("cp1252", "replace")

    def _decode_as(self, charset: str) -> str:
        try:
            return self.data.decode(charset)
        except UnicodeDecodeError as error:
            line = self.data[: error.start].decode(charset, "replace").count("\n") + 1
            cause = f"the text is cut short or is not {charset} (--charset)"
            raise self.error(cause, line) from None
        except (LookupError, ValueError):
            raise self.error(f'unknown character set "{charset}" (--charset)') from None


def _marked_charset(data: bytes) -> str | None:
    for mark, charset in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return charset
    # UTF-16 without a mark still shows itself: every other byte of ASCII is zero.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 8 * min(even, odd) + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            raise PlacedError(f"{path}: this is a device, not a file")
        if status.st_size <= MAX_BYTES:
            with path.open("rb") as file:
                data = file.read(status.st_size or MAX_BYTES + 1)  # A pipe has no size.
            if len(data) <= MAX_BYTES:
                return data
    except FileNotFoundError:
        raise PlacedError(f"{path}: no such file.{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise PlacedError(f"{path}: {getattr(error, 'strerror', error)}") from None
    raise PlacedError(f"{path}: the file is over the limit of {MAX_BYTES >> 30} GiB")


def _nearest_file(path: Path) -> str:
    try:
        message = unknown("file", path.name, os.listdir(path.parent))
    except OSError:
        return ""
    return "".join(message.partition(" Did you mean")[1:])


@contextmanager
def bulk_allocation() -> Iterator[None]:
    """Pause the cycle collector, which would walk a million new records again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
