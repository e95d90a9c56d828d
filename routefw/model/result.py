"""The shape that every command's result shares."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol


class Table(NamedTuple):
    """A table for people. Cells are plain text, numbers, booleans or ``None``; never markup."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""


class Displayed:
    """A plan, or a result with ``tables``, that a notebook shows inline."""

    def _repr_html_(self) -> str:
        # By name, because drawing is far above the model, and only a notebook asks for it.
        html: str = import_module("routefw.report.inline").as_html(self)
        return html


class Result(Protocol):
    def to_json(self) -> dict[str, Any]:
        """What ``--json`` prints."""

    def tables(self) -> Sequence[Table]:
        """What the terminal and the report show."""

    def rows(self) -> Iterable[Mapping[str, Any]]:
        """What ``--csv`` writes: flat records with the same keys."""
