"""What the controller keeps across restarts: the intent, connections, history and replies."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any, NamedTuple

from routefw.controller.errors import NotFoundError, NotReadyError
from routefw.controller.events import Event
from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.database import Database
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Adapted, Intent, Numbering, Revision
from routefw.formats import plan_from_json
from routefw.model import Decision, Request

REPLIES_KEPT = 10_000
EVENTS_KEPT = 10_000
ROUTINE_EVENTS_KEPT = 1000
"""Among those. One comes at every interval of an adaptation, and would push out all the rest."""
REVISIONS_KEPT = 100
REVISION_BYTES_KEPT = 256 * 10**6
"""The last two revisions are kept whatever their size."""

_SAVE_DOCUMENT = "REPLACE INTO documents VALUES (?, ?)"
_SAVE_CONNECTION = (
    "INSERT INTO connections VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET body = ?3"
)
_PRUNE_EVENTS = (
    "DELETE FROM events WHERE sequence IN (SELECT sequence FROM events ORDER BY 1 LIMIT max(?, 0))"
)
_PRUNE_ROUTINE_EVENTS = (
    "DELETE FROM events WHERE sequence IN"
    " (SELECT sequence FROM events WHERE routine ORDER BY 1 DESC LIMIT -1 OFFSET ?)"
)


class Listed(NamedTuple):
    """A revision in the history, without its plan."""

    number: int
    time_s: float
    scenario: str
    method: str
    encoding: str
    admitted_only: bool
    rolled_back_to: int
    adapt_s: float
    margin: float


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.database = Database(path)
        ((last,),) = self.database.read("SELECT max(position) FROM connections")
        self._positions = count((last or 0) + 1)
        ((self._events,),) = self.database.read("SELECT count(*) FROM events")
        self._intent: tuple[Intent, Numbering] | None = None

    def close(self) -> None:
        self.database.close()

    def document(self, name: str) -> bytes:
        """A stored document, or ``b""``."""
        rows = self.database.read("SELECT body FROM documents WHERE name = ?", name)
        return bytes(rows[0][0]) if rows else b""

    def save_documents(self, **documents: bytes) -> None:
        with self.database.transaction() as sqlite:
            sqlite.executemany(_SAVE_DOCUMENT, documents.items())

    def intent(self) -> tuple[Intent, Numbering] | None:
        if not (text := self.document("state")):
            return None
        state = json.loads(text)
        revision = self.revision(state["revision"])
        plan = applied = plan_from_json(revision.document)
        listed, document, adapted = applied.max_listed_routes, revision.document, None
        if measured := self.document("adapted"):
            plan, document = plan_from_json(measured).replace(max_listed_routes=listed), measured
            adapted = Adapted(plan, document)
        if current := self.document("current"):
            plan = plan_from_json(current).replace(scenario=plan.scenario, max_listed_routes=listed)
        intent = Intent(
            *(revision, applied, Layout(applied.scenario), plan, current or document),
            adapted=adapted,
            request_id=state["request_id"],
            drained=frozenset(state["drained"]),
            failed=frozenset(state["failed"]),
            macs=dict(_tuples(state["macs"])),
        )
        self._intent = intent, dict(_tuples(state["numbers"]))
        return self._intent

    @contextmanager
    def saving(
        self,
        intent: Intent,
        numbers: Numbering,
        renumbered: Mapping[Connection, Connection] | None = None,
    ) -> Iterator[None]:
        """Store an intent, and take it back if the block fails.

        ``renumbered`` gives each connection whose links have other ids under it.
        """
        old, changed = self._intent, renumbered or {}
        if old and not changed and _stored_parts(*old) == _stored_parts(intent, numbers):
            yield
            return
        self._save_intent((intent, numbers), list(changed.values()))
        try:
            yield
        except BaseException:
            self._save_intent(old, list(changed))
            raise
        if old and old[0].revision.number != intent.revision.number:
            with suppress(NotReadyError):  # The next revision prunes for both.
                self._prune_revisions()

    def _save_intent(
        self, numbered: tuple[Intent, Numbering] | None, connections: list[Connection]
    ) -> None:
        with self.database.transaction() as sqlite:
            if numbered:
                _write_intent(sqlite, *numbered, self._intent[0] if self._intent else None)
            else:
                sqlite.execute(_SAVE_DOCUMENT, ("state", b""))
                sqlite.execute("DELETE FROM revisions")
            for connection in connections:
                query = "SELECT body FROM connections WHERE id = ?"
                _, numbers = json.loads(sqlite.execute(query, (connection.id,)).fetchone()[0])
                body = json.dumps([connection[1:], numbers])
                sqlite.execute(_SAVE_CONNECTION, (connection.id, None, body))
        self._intent = numbered

    def _prune_revisions(self) -> None:
        sizes = self.database.read("SELECT number, length(body) FROM revisions ORDER BY 1 DESC")
        total = 0
        for newer, (number, size) in enumerate(sizes):
            total += size
            if newer >= REVISIONS_KEPT or (newer >= 2 and total > REVISION_BYTES_KEPT):
                with self.database.transaction(essential=False) as sqlite:
                    sqlite.execute("DELETE FROM revisions WHERE number <= ?", (number,))
                return

    def revision(self, number: int) -> Revision:
        columns = ", ".join(["body", *Revision._fields[1:]])
        rows = self.database.read(f"SELECT {columns} FROM revisions WHERE number = ?", number)
        if not rows:
            ((first, last),) = self.database.read("SELECT min(number), max(number) FROM revisions")
            raise NotFoundError(f"revision {number} is not in the history, of {first} to {last}")
        revision = Revision(*rows[0])
        return revision._replace(admitted_only=bool(revision.admitted_only))

    def revisions(self) -> list[Listed]:
        """Oldest first."""
        rows = self.database.read(f"SELECT {', '.join(Listed._fields)} FROM revisions ORDER BY 1")
        return [Listed(*row)._replace(admitted_only=bool(row[5])) for row in rows]

    def save_event(self, event: Event, routine: bool = False) -> None:
        """The history numbers its events itself, so that they count on across restarts."""
        with self.database.transaction(essential=False) as sqlite:
            sqlite.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", (*event[1:], routine))
            kept = self._events + 1
            if routine:
                kept -= sqlite.execute(_PRUNE_ROUTINE_EVENTS, (ROUTINE_EVENTS_KEPT,)).rowcount
            self._events = kept - sqlite.execute(_PRUNE_EVENTS, (kept - EVENTS_KEPT,)).rowcount

    def events(self, most: int) -> list[Event]:
        """The latest, oldest first."""
        query = f"SELECT {', '.join(Event._fields)} FROM events ORDER BY sequence DESC LIMIT ?"
        rows = self.database.read(query, most)
        return [Event(*row) for row in reversed(rows)]

    def save_connection(self, connection: Connection, numbers: Numbering) -> None:
        body = json.dumps([connection[1:], list(numbers.items())])
        with self.database.transaction() as sqlite:
            sqlite.execute(_SAVE_CONNECTION, (connection.id, next(self._positions), body))

    def delete_connection(self, name: str) -> None:
        with self.database.transaction() as sqlite:
            sqlite.execute("DELETE FROM connections WHERE id = ?", (name,))

    def connections(self) -> Iterator[tuple[Connection, Numbering]]:
        """Each connection and its numbers, in the order of admission."""
        for name, body in self.database.read("SELECT id, body FROM connections ORDER BY position"):
            (request, match, decision, backup), numbers = _tuples(json.loads(body))
            made = Connection(name, Request(*request), Match(*match), Decision(*decision), backup)
            yield made, dict(numbers)

    def reply(self, request_id: str) -> tuple[bytes, bytes] | None:
        """The digest of the request that had this id, and the reply that it got."""
        rows = self.database.read("SELECT digest, body FROM replies WHERE id = ?", request_id)
        return rows[0] if rows else None

    def save_reply(self, request_id: str, digest: bytes, body: bytes) -> None:
        with self.database.transaction() as sqlite:
            insert = "INSERT INTO replies (id, digest, body) VALUES (?, ?, ?)"
            position = sqlite.execute(insert, (request_id, digest, body)).lastrowid or 0
            sqlite.execute("DELETE FROM replies WHERE position <= ?", (position - REPLIES_KEPT,))


def _stored_parts(intent: Intent, numbers: Numbering) -> tuple[object, ...]:
    links = intent.drained, intent.failed
    documents = intent.base_document, intent.document
    return intent.revision, documents, intent.request_id, links, intent.macs, numbers


def _write_intent(
    sqlite: sqlite3.Connection, intent: Intent, numbers: Numbering, stored: Intent | None
) -> None:
    """Plans are large, so those that are ``stored`` already are not written again."""
    revision, applied = intent.revision, intent.applied
    if stored is None or stored.revision.number < revision.number:
        titles = revision.number, revision.time_s, applied.scenario.name, applied.method
        how = revision.encoding, revision.admitted_only, revision.rolled_back_to
        row = *titles, *how, revision.document, revision.adapt_s, revision.margin
        sqlite.execute("INSERT INTO revisions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
    sqlite.execute("DELETE FROM revisions WHERE number > ?", (revision.number,))
    rebased = stored is None or stored.revision != revision or stored.adapted is not intent.adapted
    if rebased:
        sqlite.execute(_SAVE_DOCUMENT, ("adapted", intent.base_document if intent.adapted else b""))
    if rebased or (stored and stored.document != intent.document):
        current = b"" if intent.document == intent.base_document else intent.document
        sqlite.execute(_SAVE_DOCUMENT, ("current", current))
    state = {
        "revision": revision.number,
        "request_id": intent.request_id,
        "drained": sorted(intent.drained),
        "failed": sorted(intent.failed),
        "macs": list(intent.macs.items()),
        "numbers": list(numbers.items()),
    }
    sqlite.execute(_SAVE_DOCUMENT, ("state", json.dumps(state).encode()))


def _tuples(value: Any) -> Any:
    """JSON's lists as the tuples that they were."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
