"""A file being read, from which an error learns its file and line."""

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

from routefw.formats.text.decoding import decode
from routefw.formats.text.place import Keys, Unreadable
from routefw.formats.text.units import parse_quantity, rate_unit
from routefw.model import InputError, unknown

T = TypeVar("T")
FilePath = str | os.PathLike[str]

MAX_BYTES = 2**31

_log = logging.getLogger(__name__)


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
    def open(
        cls,
        path: FilePath,
        charset: str | None = None,
        decimal: str | None = None,
        unit: str | None = None,
    ) -> Self:
        return cls(os.fspath(path), _read_bytes(Path(path)), charset, decimal, unit)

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
        with self._parsing():
            text, guessed = decode(self.data, self.charset)
        if guessed:
            self.note(f"read {Path(self.name).name} as Windows-1252 (--charset)")
        if not text or text.isspace():
            raise self.error("the file is empty")
        return text

    @cached_property
    def head(self) -> str:
        """The start of the text, from its first line that is not blank or a ``#`` comment."""
        return re.sub(r"\A(?:\s*+#.*+)*+\s*", "", self.text[:65_536])

    @cached_property
    def json(self) -> Any:
        from routefw.formats.text.json_tree import find_line, parse_json

        self.find_line = find_line
        with self._parsing():
            return parse_json(self.text)

    @cached_property
    def is_json(self) -> bool:
        """YAML may open with a brace too, but then seldom quotes its keys."""
        named_yaml = self.name.lower().endswith((".yaml", ".yml"))
        return bool(re.match(r'\{\s*"' if named_yaml else r"\{", self.head))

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
        from routefw.formats.text.yaml_tree import find_line, parse_yaml

        self.find_line = find_line
        with self._parsing():
            return parse_yaml(self.text)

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

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            raise self.error(str(error), error.line) from None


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
