"""Files that appear whole or not at all, and CSV that spreadsheets take as data."""

import csv
import io
import os
import re
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from routefw.formats.document import FilePath
from routefw.model import InputError

FORMULA = re.compile(r"'*[\s]*[=+\-@]|'*[\t\r]")
"""Text that a spreadsheet would run, or that looks like such text once guarded."""


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A pipe or /dev/stdout must not be renamed over.
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def _replace(target: Path, data: bytes) -> None:
    temporary = target.with_name(f".routefw-{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                os.fchmod(file.fileno(), stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(path: FilePath, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write flat records. Text such as ``=A1`` gets a leading apostrophe, and so stays text."""
    write_atomically(path, csv_bytes(rows))


def csv_bytes(rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> bytes:
    records = list(rows)
    header = list(columns) or list(dict.fromkeys(key for record in records for key in record))
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_guarded, header))
    writer.writerows([_guarded(record.get(key)) for key in header] for record in records)
    text = buffer.getvalue()
    # Without the mark, Excel reads accents in the machine's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
