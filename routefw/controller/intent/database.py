"""One SQLite file, of which a plain copy is either whole or known not to be.

SQLite commits to a log beside the file. Each change is moved on into the file at once, which takes
a sync. In a burst of changes that would be too slow, so the file is marked as needing its log.
"""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from routefw.controller.errors import NotReadyError
from routefw.controller.intent.schema import APPLICATION_ID, FORMAT, migrate
from routefw.model import InputError

_BURST = 8
"""More essential changes than this between two calls of ``catch_up`` are a burst."""
_CHUNK_BYTES = 2**20
_PAGES_AT_A_TIME = 256


class Database:
    """Every write is one transaction, and survives the death of the process."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._changes = 0
        self._marked = self._behind = False
        log = Path(f"{os.path.realpath(path)}-wal")
        missing_log = None if log.exists() else log
        try:
            self._sqlite = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}") from None
        try:
            self._prepare(missing_log)
        except (sqlite3.Error, InputError, LookupError, TypeError, ValueError) as error:
            self._sqlite.close()
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            reason = "another controller is using this database" if busy else error
            raise InputError(f"{path}: {reason}") from None

    def _prepare(self, missing_log: Path | None) -> None:
        run = self._sqlite.execute
        # The lock is held until the process ends, however it ends.
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        (application,), (version,) = *run("PRAGMA application_id"), *run("PRAGMA user_version")
        is_new = run("SELECT 1 FROM sqlite_master").fetchone() is None
        if not is_new and application != APPLICATION_ID:
            raise InputError("this is not a routefw controller's database")
        if version > FORMAT:
            raise InputError(f"it has format {version}; this routefw reads up to format {FORMAT}")
        if (damage := run("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise InputError(f"it is damaged ({damage.splitlines()[-1]}); restore a backup")
        if missing_log:
            self._require_whole(missing_log, 0 if is_new else version)
        if is_new or version < FORMAT:
            migrate(self._sqlite, 0 if is_new else version)
        self._sqlite.commit()
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = NORMAL")
        run("PRAGMA wal_autocheckpoint = 0")
        # Pages are allocated by whichever thread comes by, and a large cache scatters the heap.
        run("PRAGMA cache_size = 64")
        run("DELETE FROM needs_log")
        self._checkpoint()

    def _require_whole(self, log: Path, version: int) -> None:
        run = self._sqlite.execute
        advice = f"Copy its log to {log.name} as well, or use `routefw ctl backup`"
        # A controller of format 1 turned the log on before it made any table.
        if not version and run("PRAGMA journal_mode").fetchone() == ("wal",):
            raise InputError(f"this copy of a running controller's database is empty. {advice}")
        if version > 1 and (mark := run("SELECT since_s FROM needs_log").fetchone()):
            raise InputError(
                f"this copy was taken during a burst of changes, and lacks those since "
                f"{datetime.fromtimestamp(mark[0]):%F %X}. {advice}. "
                f"To open it as it is, create an empty {log.name}"
            )

    def close(self) -> None:
        with self._lock:
            self._sqlite.close()

    @contextmanager
    def _turn(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                yield self._sqlite
        except sqlite3.Error as error:
            raise NotReadyError(f"database {self._path}: {error}") from None

    def read(self, statement: str, *values: object) -> list[Any]:
        with self._turn() as sqlite:
            return sqlite.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self, *, essential: bool = True) -> Iterator[sqlite3.Connection]:
        """A copy of the file counts as whole without the latest changes that are not essential."""
        with self._turn() as sqlite:
            self._changes += essential
            if self._changes > _BURST and not self._marked:
                self._mark()
            self._behind = True
            with sqlite:
                sqlite.execute("BEGIN")
                yield sqlite
            if essential and not self._marked:
                self._checkpoint_if_able()

    def catch_up(self) -> None:
        """Move the log into the file. Call it a few times a second."""
        with self._turn():
            if self._changes > _BURST:
                self._mark()
            elif self._behind or self._marked:
                self._checkpoint()
            self._changes = 0

    def _checkpoint(self) -> None:
        self._sqlite.execute("PRAGMA wal_checkpoint")
        self._marked = self._behind = False

    def _checkpoint_if_able(self) -> None:
        """The change is committed, so a full disk must not fail it. It fails the next one."""
        try:
            self._checkpoint()
        except sqlite3.Error:
            self._changes = _BURST

    def _mark(self) -> None:
        """Put the mark in the file, and its removal in the log alone."""
        self._sqlite.execute("INSERT INTO needs_log VALUES (?)", (time.time(),))
        try:
            self._checkpoint()
        finally:
            self._sqlite.execute("DELETE FROM needs_log")
        self._marked = True

    def backup(self) -> Iterator[bytes]:
        """The bytes of a whole copy. Changes go on while it is made."""

        def let_others_write(*_: int) -> None:
            self._lock.release()
            time.sleep(0.001)
            self._lock.acquire()

        with TemporaryDirectory(prefix="routefw-") as folder:
            path = Path(folder, "backup.db")
            with self._turn() as sqlite, closing(sqlite3.connect(path)) as copy:
                copy.execute("PRAGMA synchronous = OFF")
                sqlite.backup(copy, pages=_PAGES_AT_A_TIME, progress=let_others_write)
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    yield chunk
