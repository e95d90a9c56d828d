"""How commands speak: results on standard output, progress on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw.cli.groups import OptionGroup

if TYPE_CHECKING:
    from routefw.model import Result

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_PLAIN_PROGRESS_EVERY_S = 5.0


def print_json(document: Any) -> None:
    """A last field that is an iterator is printed as a list, an item a line, as it comes."""
    fields = list(document.items()) if isinstance(document, dict) else []
    if not (fields and isinstance(items := fields[-1][1], Iterator)):
        print(json.dumps(document, indent=2, allow_nan=False))
        return
    head = json.dumps(document | {fields[-1][0]: []}, indent=2, allow_nan=False)
    sys.stdout.write(head.removesuffix("]\n}"))
    encode, separators = json.JSONEncoder(allow_nan=False).encode, chain([""], repeat(","))
    sys.stdout.writelines(f"{next(separators)}\n    {encode(item)}" for item in items)
    print("\n  ]\n}")


@dataclass(frozen=True)
class Output(OptionGroup):
    """Where a command's result goes."""

    as_json: Json = False
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the result's rows as CSV.")
    ] = None

    def __post_init__(self) -> None:
        for path in (self.report, self.csv):
            require_writable(path)

    def show(self, result: "Result", rows: Iterable[Mapping[str, Any]] | None = None) -> None:
        """``rows`` stand in for the result's usual ones."""
        if self.report:
            routefw.write_report(result, self.report, command=["routefw", *sys.argv[1:]])
        if self.csv:
            from routefw.formats import write_csv

            write_csv(self.csv, result.rows() if rows is None else rows)
        if self.as_json:
            print_json(getattr(result, "streamed_json", result.to_json)())
        else:
            from routefw.report import print_tables

            print_tables(result.tables())


def require_writable(path: Path | None) -> None:
    """Refuse a hopeless output path now, not after a long run."""
    if path and not path.parent.is_dir():
        raise routefw.InputError(f"{path}: the folder {path.parent} does not exist")
    if path and path.is_dir():
        raise routefw.InputError(f"{path} is a folder; name a file")


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; elsewhere a line every few seconds.

    Meanwhile whatever a plugin prints goes to standard error, so that ``--json`` stays parseable.
    """
    with redirect_stdout(sys.stderr):
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            with Console(stderr=True).status(Text(title)) as status:
                yield lambda message: status.update(Text(f"{title}: {message}"))
            return
        last = time.monotonic()

        def show(message: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _PLAIN_PROGRESS_EVERY_S:
                last = time.monotonic()
                print(f"{title}: {message}", file=sys.stderr, flush=True)

        yield show
