"""The database's tables, and the way from each format to the next."""

import json
import sqlite3

APPLICATION_ID = int.from_bytes(b"rtfw")


def _create(database: sqlite3.Connection) -> None:
    run = database.execute
    run("CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL)")
    run("CREATE TABLE connections (id TEXT PRIMARY KEY, position INTEGER, body TEXT) WITHOUT ROWID")
    run(
        "CREATE TABLE replies"
        " (position INTEGER PRIMARY KEY, id TEXT UNIQUE, digest BLOB, body BLOB)"
    )
    run(f"PRAGMA application_id = {APPLICATION_ID}")


def _add_history(database: sqlite3.Connection) -> None:
    """Format 1 kept the applied plan and the one before it as documents, without their times."""
    run = database.execute
    run(
        "CREATE TABLE revisions (number INTEGER PRIMARY KEY, time_s REAL, scenario TEXT,"
        " method TEXT, encoding TEXT, admitted_only INTEGER, rolled_back_to INTEGER, body BLOB)"
    )
    run(
        "CREATE TABLE events"
        " (sequence INTEGER PRIMARY KEY, time_s REAL, kind TEXT, subject TEXT, detail TEXT)"
    )
    run("CREATE TABLE needs_log (since_s REAL)")
    documents = dict(run("SELECT name, body FROM documents WHERE body != x''"))
    if "state" in documents:
        state = json.loads(documents["state"])
        for name, number in (("previous", state["revision"] - 1), ("applied", state["revision"])):
            installation = state.pop(name)
            if name in documents:
                plan = json.loads(documents[name])
                titles = plan["scenario"].get("name", ""), plan.get("method", "")
                row = number, *titles, *installation, documents[name]
                run("INSERT INTO revisions VALUES (?, 0, ?, ?, ?, ?, 0, ?)", row)
        run("UPDATE documents SET body = ? WHERE name = 'state'", (json.dumps(state).encode(),))
    run("DELETE FROM documents WHERE name IN ('applied', 'previous')")


def _add_adaptation(database: sqlite3.Connection) -> None:
    run = database.execute
    run("ALTER TABLE revisions ADD COLUMN adapt_s REAL NOT NULL DEFAULT 0")
    run("ALTER TABLE revisions ADD COLUMN margin REAL NOT NULL DEFAULT 0")
    run("ALTER TABLE events ADD COLUMN routine INTEGER NOT NULL DEFAULT 0")
    run("CREATE INDEX routine_events ON events (sequence) WHERE routine")


_STEPS = _create, _add_history, _add_adaptation
FORMAT = len(_STEPS)


def migrate(database: sqlite3.Connection, version: int) -> None:
    """Bring a database of format ``version``, 0 if it is new, up to date. Call in a transaction."""
    for step in _STEPS[version:]:
        step(database)
    database.execute(f"PRAGMA user_version = {FORMAT}")
