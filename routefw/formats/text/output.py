"""Files that appear whole or not at all, and CSV that spreadsheets take as data."""

import csv
import io
import os
import pickle
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

from routefw.formats.text.document import FilePath
from routefw.model import InputError

FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]|'*#(?![^ #])")
"""Text that would be run by a spreadsheet or skipped as a comment, with any guard before it."""
_CHUNK_ROWS = 20_000
_SPOOL_BYTES = 2**23


def write_atomically(path: FilePath, content: str | bytes | Iterable[bytes]) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    data = content.encode() if isinstance(content, str) else content
    chunks = [data] if isinstance(data, bytes) else data
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            with target.open("wb") as pipe:  # Such as /dev/stdout, which must not be renamed over.
                pipe.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(target)), chunks)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def _replace(target: Path, chunks: Iterable[bytes]) -> None:
    temporary = target.with_name(f".routefw-{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                os.fchmod(file.fileno(), stat.S_IMODE(target.stat().st_mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(path: FilePath, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write flat records, with a column for every key that any of them has.

    Text such as ``=A1`` gets a leading apostrophe, so that a spreadsheet does not run it.
    """
    records, columns = iter(rows), dict[str, None]()
    # The header is known only after the last record, and until then the records wait on disk.
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        chunks = 0
        while chunk := list(map(dict, islice(records, _CHUNK_ROWS))):
            columns |= dict.fromkeys(chain.from_iterable(chunk))
            pickle.dump(chunk, spool)
            chunks += 1
        spool.seek(0)
        waiting = chain.from_iterable(pickle.load(spool) for _ in range(chunks))
        write_atomically(path, _csv_chunks(waiting, list(columns)) if chunks else b"")


def csv_bytes(rows: Iterable[Mapping[str, Any]], columns: Iterable[str]) -> bytes:
    return b"".join(_csv_chunks(rows, list(columns)))


def _csv_chunks(rows: Iterable[Mapping[str, Any]], columns: list[str]) -> Iterator[bytes]:
    cells = ([row.get(column) for column in columns] for row in rows)
    lines: Iterator[list[Any]] = chain([columns], cells)
    for number in count():
        buffer = io.StringIO()
        csv.writer(buffer).writerows(map(_guarded, line) for line in islice(lines, _CHUNK_ROWS))
        if not (text := buffer.getvalue()):
            return
        # Without a byte-order mark, Excel reads accents in the machine's code page.
        yield text.encode("utf-8-sig" if number == 0 and not text.isascii() else "utf-8")


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
