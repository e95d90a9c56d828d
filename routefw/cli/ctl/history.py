"""``routefw ctl`` for what the controller's database keeps."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from routefw.cli.ctl.remote import Remote, as_plain, event_text, printable
from routefw.cli.output import print_json, progress, require_writable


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
        reply = client.history(20 if events is None and not remote.as_json else events)
    if remote.as_json:
        print_json(as_plain(reply))
        return
    rows = [
        (
            revision.number,
            f"{datetime.fromtimestamp(revision.time_s):%F %X}" if revision.time_s else None,
            *(revision.scenario, revision.method or None),
            revision.encoding + ", admitted only" * revision.admitted_only,
            revision.rolled_back_to or None,
        )
        for revision in reply.revisions
    ]
    columns = "Revision", "Applied", "Scenario", "Method", "Encoding", "Rolled back to"
    print_tables([Table("" if rows else "No plan has been applied", columns, rows)])
    print("", *(event_text(event, "%F %X") for event in reply.events), sep="\n")


def backup(file: Annotated[Path, typer.Argument(metavar="FILE")], remote: Remote) -> None:
    """Save a whole copy of the database here. `serve --database FILE` opens it."""
    require_writable(file)
    with remote.connect() as client, progress("copying"):
        size = client.backup(file)
    if remote.as_json:
        print_json({"ok": True, "file": str(file), "bytes": size})
    else:
        print(printable(f"{file}: {size:,} bytes"))
