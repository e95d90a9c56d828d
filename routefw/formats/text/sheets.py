"""The sheets of an Excel or OpenDocument workbook, each as a table of text.

Only the values that the file holds are read. No formula or macro is run.
"""

import csv
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from routefw.formats.text.document import Document
from routefw.formats.text.table import UNSAVED
from routefw.model import InputError

MAX_UNPACKED_BYTES = 2**29
MAX_PACKING = 100
"""Times its own size that an archive may unpack to, beyond the first ``_SMALL`` bytes."""
_SMALL = 2**24
_BASE_MEMORY_BYTES, _BASE_CPU_S = 2**28, 10


class Sheet(NamedTuple):
    name: str
    visible: bool
    table: Document


def read_sheets(document: Document) -> list[Sheet]:
    """The sheets that are not empty. A table's line numbers are the sheet's row numbers."""
    unpacked = _unpacked_size(document.data)
    memory_bytes, cpu_s = _BASE_MEMORY_BYTES + 16 * unpacked, _BASE_CPU_S + unpacked // 2**20
    program = Path(__file__).with_name("sheets_process.py")
    done = subprocess.run(
        [sys.executable, "-P", program, str(memory_bytes), str(cpu_s), UNSAVED],
        input=document.data,
        capture_output=True,
    )
    if done.returncode < 0 or re.search(
        rb"MemoryError|capacity overflow|limit exceeded", done.stderr
    ):
        raise InputError(
            f"reading this workbook is over the limit of {memory_bytes >> 20:,} MiB and {cpu_s} s "
            "for its size. Is there a stray cell, far from the others?"
        )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"the workbook is damaged: {cause.partition(': ')[2]:.120}")
    mark = "," if (document.decimal or "").lower() in ("comma", ",") else "."
    return [
        Sheet(name, visible, document.within(f'{document.name}, sheet "{name}"', _csv(rows, mark)))
        for name, visible, rows in json.loads(done.stdout)
        if any(str(cell).strip() for row in rows for cell in row)
    ]


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(b"PK"):
        return len(data)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError("the workbook is damaged or cut short") from None
    if size > (limit := min(_SMALL + MAX_PACKING * len(data), MAX_UNPACKED_BYTES)):
        raise InputError(
            f"the workbook unpacks to {size >> 20:,} MiB, over the limit of {limit >> 20:,} MiB "
            "for a file of its size"
        )
    return size


def _csv(rows: list[list[str | float]], mark: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_cell(cell, mark) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _cell(value: str | float, mark: str) -> str:
    if isinstance(value, str):
        return " ".join(value.split())
    text = repr(value).removesuffix(".0")
    # 1.234 could be taken for a thousand and more; 1.2340 cannot.
    return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
