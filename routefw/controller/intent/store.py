"""The controller's intent, in SQLite."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from routefw.controller.errors import NotReadyError
from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.layout import Attachment
from routefw.controller.openflow.compiler.numbers import Name
from routefw.model import Decision, InputError, Request

FORMAT = 1
REPLIES_KEPT = 10_000

_APPLICATION_ID = int.from_bytes(b"rtfw")
_SCHEMA = f"""
BEGIN;
CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE connections (id TEXT PRIMARY KEY, position INTEGER, body TEXT) WITHOUT ROWID;
CREATE TABLE replies (position INTEGER PRIMARY KEY, id TEXT UNIQUE, digest BLOB, body BLOB);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Deployment(NamedTuple):
    """A plan as JSON, and how it was asked to be installed."""

    document: bytes
    encoding: str = "mpls"
    admitted_only: bool = False


@dataclass(frozen=True)
class Intent:
    """``current`` is the plan in force: the applied one, or what the method has made of it since.

    ``request_id`` is that of the last apply, so that one cut short by a crash is not done twice.
    """

    applied: Deployment
    current: bytes
    previous: Deployment | None = None
    revision: int = 1
    request_id: str = ""
    drained: frozenset[int] = frozenset()
    failed: frozenset[int] = frozenset()
    macs: Mapping[Attachment, str] = field(default_factory=dict)

    @property
    def down(self) -> frozenset[int]:
        return self.drained | self.failed


class Store:
    """Every write is one transaction, and survives the death of the process."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._written: dict[str, bytes] = {}
        try:
            self._database = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}") from None
        try:
            self._prepare()
        except (sqlite3.Error, InputError) as error:
            self._database.close()
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            reason = "another controller is using this database" if busy else error
            raise InputError(f"{path}: {reason}") from None

    def _prepare(self) -> None:
        run = self._database.execute
        # The lock is held until the process ends, however it ends.
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        (application,), (version,) = *run("PRAGMA application_id"), *run("PRAGMA user_version")
        is_new = run("SELECT 1 FROM sqlite_master").fetchone() is None
        self._database.commit()
        if not is_new and application != _APPLICATION_ID:
            raise InputError("this is not a routefw controller's database")
        if version > FORMAT:
            raise InputError(f"it has format {version}; this routefw reads format {FORMAT}")
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = NORMAL")
        # Pages are allocated by whichever thread comes by, and a large cache scatters the heap.
        run("PRAGMA cache_size = 64")
        if is_new:
            self._database.executescript(_SCHEMA)
        (last,) = run("SELECT max(position) FROM connections").fetchone()
        self._positions = count((last or 0) + 1)

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                self._database.execute("BEGIN")
                yield self._database
        except sqlite3.Error as error:
            raise self._failed(error) from None

    def _run(self, statement: str, *values: object) -> list[Any]:
        """One statement, which is a transaction by itself."""
        try:
            with self._lock:
                return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise self._failed(error) from None

    def _failed(self, error: sqlite3.Error) -> NotReadyError:
        return NotReadyError(f"database {self._path}: {error}")

    def document(self, name: str) -> bytes:
        """A stored document, or ``b""``."""
        rows = self._run("SELECT body FROM documents WHERE name = ?", name)
        return bytes(rows[0][0]) if rows else b""

    def save_documents(self, **documents: bytes) -> None:
        changed = [item for item in documents.items() if self._written.get(item[0]) != item[1]]
        with self._transaction() as database:
            database.executemany("REPLACE INTO documents VALUES (?, ?)", changed)
        self._written.update(changed)

    def save_intent(self, intent: Intent | None, numbers: Mapping[Name, int]) -> None:
        if intent is None:
            self.save_documents(state=b"")
            return
        previous = intent.previous or Deployment(b"")
        state = {
            "applied": intent.applied[1:],
            "previous": previous[1:],
            "revision": intent.revision,
            "request_id": intent.request_id,
            "drained": sorted(intent.drained),
            "failed": sorted(intent.failed),
            "macs": list(intent.macs.items()),
            "numbers": list(numbers.items()),
        }
        self.save_documents(
            state=json.dumps(state).encode(),
            applied=intent.applied.document,
            previous=previous.document,
            current=b"" if intent.current == intent.applied.document else intent.current,
        )

    def intent(self) -> tuple[Intent, dict[Name, int]] | None:
        """The intent, and the numbers that its plan's rules have."""
        if not (text := self.document("state")):
            return None
        state = json.loads(text)
        applied = Deployment(self.document("applied"), *state["applied"])
        previous = Deployment(self.document("previous"), *state["previous"])
        intent = Intent(
            applied,
            self.document("current") or applied.document,
            previous if previous.document else None,
            state["revision"],
            state["request_id"],
            frozenset(state["drained"]),
            frozenset(state["failed"]),
            dict(_tuples(state["macs"])),
        )
        return intent, dict(_tuples(state["numbers"]))

    def save_connection(self, connection: Connection, numbers: Mapping[Name, int]) -> None:
        body = json.dumps([connection[1:], list(numbers.items())])
        self._run(
            "INSERT INTO connections VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET body = ?3",
            *(connection.id, next(self._positions), body),
        )

    def delete_connection(self, name: str) -> None:
        self._run("DELETE FROM connections WHERE id = ?", name)

    def connections(self) -> Iterator[tuple[Connection, dict[Name, int]]]:
        """Each connection and its numbers, in the order of admission."""
        for name, body in self._run("SELECT id, body FROM connections ORDER BY position"):
            (request, match, decision, backup), numbers = _tuples(json.loads(body))
            made = Connection(name, Request(*request), Match(*match), Decision(*decision), backup)
            yield made, dict(numbers)

    def reply(self, request_id: str) -> tuple[bytes, bytes] | None:
        """The digest of the request that had this id, and the reply that it got."""
        rows = self._run("SELECT digest, body FROM replies WHERE id = ?", request_id)
        return rows[0] if rows else None

    def save_reply(self, request_id: str, digest: bytes, body: bytes) -> None:
        with self._transaction() as database:
            insert = "INSERT INTO replies (id, digest, body) VALUES (?, ?, ?)"
            position = database.execute(insert, (request_id, digest, body)).lastrowid or 0
            database.execute("DELETE FROM replies WHERE position <= ?", (position - REPLIES_KEPT,))


def _tuples(value: Any) -> Any:
    """JSON's lists as the tuples that they were."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
