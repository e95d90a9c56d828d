"""A file being read, from which an error learns its file and line."""

import gc
import io
import logging
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

from routefw.formats.text.decoding import charset_of, decode
from routefw.formats.text.hints import Hints
from routefw.formats.text.place import Keys, Unreadable
from routefw.formats.text.units import parse_quantity, rate_unit
from routefw.model import InputError, unknown

T = TypeVar("T")
FilePath = str | os.PathLike[str]

MAX_BYTES = 2**31
LARGE_BYTES = 2**21
BARE_RATES = "took rates without a unit as Mbit/s (--unit)"
_HEAD = 2**16
_JSON = r"(?://.*+\s*+|/\*(?s:.*?)\*/\s*+)*+\{"
"""Comments are no JSON, but a file that has them should be told so."""
_YAML = re.compile(
    r"---|%YAML|(?:.*\n)*?[\"']?(?:links|nodes|demands|dpids|topology)[\"']?:[ \t]*"
    r"(?:[\[{&!]|(?:#.*)?\n\s*(?:[-#\[{]|[^\s,;]+:\s))"
    r"|(?:.*\n)*?\w+:[ \t]*\n\s*- "
)
"""A key alone is no proof: a table's title may have a colon too."""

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
    content: bytes | Path = field(default=b"", repr=False)
    """The bytes; or the path of a large file, which a reader may stream and never hold whole."""
    charset: str | None = None
    decimal: str | None = None
    unit: str | None = None
    hints: Hints = field(default_factory=Hints)
    part: str = ""
    """The sheet or layer that ``FILE:PART`` asks for."""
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
        return cls(os.fspath(path), _content(Path(path)), charset, decimal, unit)

    @classmethod
    def of(cls, name: str, content: bytes | str) -> Self:
        return cls(name, content.encode(errors="replace") if isinstance(content, str) else content)

    def beside(self, path: FilePath) -> "Document":
        """Another file of the same input: read with the same flags, and sharing the notes."""
        return self.within(os.fspath(path), _content(Path(path)))

    def within(self, name: str, content: bytes | Path) -> "Document":
        """A piece of the same input, such as a sheet of a workbook."""
        return replace(self, name=name, content=content, part="", place=None, find_line=None)

    @cached_property
    def data(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else _read_bytes(self.content)

    @cached_property
    def opening(self) -> bytes:
        """The first bytes."""
        with self.binary() as file:
            return file.read(4 * _HEAD)

    def binary(self) -> BinaryIO:
        if isinstance(self.content, bytes):
            return io.BytesIO(self.content)
        with _opening(self.content):
            return self.content.open("rb")

    def stream(self) -> Iterator[str]:
        """Every line, without holding a large file in memory."""
        if isinstance(self.content, bytes):
            yield from self.text.split("\n")
        else:
            with self._as_text() as file:
                yield from (line.rstrip("\n\x1a") for line in file)

    def _as_text(self) -> io.TextIOWrapper:
        with self.parsing():
            charset = charset_of(self.opening, self.charset)
        return io.TextIOWrapper(
            self.binary(), "utf-8-sig" if charset == "utf-8" else charset, errors="replace"
        )

    @cached_property
    def text(self) -> str:
        """The decoded text, with no byte-order mark and with ``\\n`` ending each line."""
        with self.parsing():
            text, guessed = decode(self.data, self.charset)
        if guessed:
            self.note(f"read {Path(self.name).name} as Windows-1252 (--charset)")
        if not text or text.isspace():
            raise self.error("the file is empty")
        return text

    @cached_property
    def head(self) -> str:
        """The start of the text, from its first line that is not blank or a ``#`` comment."""
        if isinstance(self.content, bytes):
            start = self.text[:_HEAD]
        else:
            with self._as_text() as file:
                start = file.read(_HEAD)
        return re.sub(r"\A(?:\s*+#.*+)*+\s*", "", start)

    def skip_title(self, before: str) -> None:
        """Blank the lines above the one that begins ``before``, keeping their numbers."""
        title, _, rest = self.text.partition(f"\n{before}")
        self.note(f'skipped the title "{self.head.partition(chr(10))[0].strip():.40}"')
        self.text, self.head = "\n" * (title.count("\n") + 1) + before + rest, before + rest[:_HEAD]
        vars(self).pop("is_json", None)

    @cached_property
    def json(self) -> Any:
        from routefw.formats.text.json_tree import find_line, parse_json

        self.find_line = find_line
        with self.parsing():
            return parse_json(self.text)

    @cached_property
    def is_json(self) -> bool:
        """YAML may open with a brace too, but then seldom quotes its keys."""
        named_yaml = self.name.lower().endswith((".yaml", ".yml"))
        return bool(re.match(r'\{\s*"' if named_yaml else _JSON, self.head))

    @property
    def is_yaml(self) -> bool:
        if self.name.lower().endswith((".yaml", ".yml", ".csv", ".tsv")):
            return self.name.lower().endswith((".yaml", ".yml"))
        opens_with_key = re.match(r"---\s|%YAML|[\"']?[\w$]+[\"']?:(\s|$)", self.head)
        return bool(opens_with_key and _YAML.match(self.head))

    @cached_property
    def tree(self) -> Any:
        """The content of a JSON or YAML file."""
        if self.is_json:
            return self.json
        from routefw.formats.text.yaml_tree import find_line, parse_yaml

        self.find_line = find_line
        with self.parsing():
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
        unit, text = unit or self.unit or "", str(value)
        if not unit and not text[-1:].isalpha() and not text[:1].isalpha():
            self.note(BARE_RATES)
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
    def parsing(self) -> Iterator[None]:
        """Puts the file's name before what a parser of bare text raises."""
        try:
            yield
        except Unreadable as error:
            raise self.error(str(error), error.line) from None


def _content(path: Path) -> bytes | Path:
    with _opening(path):
        status = path.stat()
    if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        raise PlacedError(f"{path}: this is a device, not a file")
    _require_size(path, status.st_size)
    return path if status.st_size > LARGE_BYTES else _read_bytes(path)


def _read_bytes(path: Path) -> bytes:
    with _opening(path), path.open("rb") as file:
        data = file.read(path.stat().st_size or MAX_BYTES + 1)  # A pipe has no size.
    _require_size(path, len(data))
    return data


def _require_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise PlacedError(f"{path}: the file is over the limit of {MAX_BYTES >> 30} GiB")


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise PlacedError(f"{path}: no such file.{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise PlacedError(f"{path}: {getattr(error, 'strerror', error)}") from None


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
