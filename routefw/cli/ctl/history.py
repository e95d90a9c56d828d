"""``routefw ctl`` for what the controller's database keeps."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from routefw.cli.ctl.remote import Remote, adapting_text, as_plain, event_text, printable
from routefw.cli.output import print_json, progress, require_writable

if TYPE_CHECKING:
    from routefw.api.v1.controller_pb2 import Event

_LISTED = 20


def history(
    remote: Remote,
    events: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**32 - 1, metavar="N", help="The latest N. Default: 20, or with --json all."
        ),
    ] = None,
) -> None:
    """List the plans that were applied and what has happened, across restarts."""
    from routefw.model import Table
    from routefw.report import print_tables

    with remote.connect() as client:
        reply = client.history(events)
    if remote.as_json:
        print_json(as_plain(reply))
        return
    rows = [
        (
            revision.number,
            f"{datetime.fromtimestamp(revision.time_s):%F %X}" if revision.time_s else None,
            *(revision.scenario, revision.method or None),
            revision.encoding
            + ", admitted only" * revision.admitted_only
            + adapting_text(revision),
            revision.rolled_back_to or None,
        )
        for revision in reply.revisions
    ]
    columns = "Revision", "Applied", "Scenario", "Method", "Encoding", "Rolled back to"
    print_tables([Table("" if rows else "No plan has been applied", columns, rows)])
    if events is None:
        print("", *list(_folded(reply.events))[-_LISTED:], sep="\n")
    else:
        print("", *(event_text(event, "%F %X") for event in reply.events), sep="\n")


def _folded(events: Iterable["Event"]) -> Iterator[str]:
    """Of the decisions in a row that kept the plan, only the last."""
    for kind, group in groupby(events, lambda event: event.kind):
        lines = [event_text(event, "%F %X") for event in group]
        if kind == "plan-kept" and len(lines) > 1:
            lines = [f"{lines[-1]} (the last of {len(lines):,} in a row)"]
        yield from lines


def backup(file: Annotated[Path, typer.Argument(metavar="FILE")], remote: Remote) -> None:
    """Save a whole copy of the database here. `serve --database FILE` opens it."""
    require_writable(file)
    with remote.connect() as client, progress("copying"):
        size = client.backup(file)
    if remote.as_json:
        print_json({"ok": True, "file": str(file), "bytes": size})
    else:
        print(printable(f"{file}: {size:,} bytes"))
