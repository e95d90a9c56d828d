"""The shape that every command's result shares."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol


class Table(NamedTuple):
    """A table for people. Cells are plain text, numbers, booleans or ``None``; never markup."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""


class Result(Protocol):
    def to_json(self) -> dict[str, Any]:
        """What ``--json`` prints."""

    def tables(self) -> Sequence[Table]:
        """What the terminal and the report show."""

    def rows(self) -> Iterable[Mapping[str, Any]]:
        """What ``--csv`` writes: flat records with the same keys."""
