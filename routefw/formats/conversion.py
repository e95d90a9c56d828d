"""Writes a scenario in another format."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from routefw.formats.loading import load
from routefw.formats.registry import Format, all_formats, format_named
from routefw.formats.text.document import FilePath
from routefw.formats.text.output import write_atomically
from routefw.model import InputError, Scenario, unknown

_log = logging.getLogger(__name__)


def convert(source: Any, output: FilePath, *, to: str | None = None, **options: Any) -> list[Path]:
    """Write anything that ``load`` reads to ``output``, and return the files written.

    ``to`` is ``yaml`` or ``json`` for a scenario, ``graphml``, ``node-link``, ``dot``, ``csv``
    or ``mininet``; by default the extension decides. ``options`` go to ``load``. What the format
    cannot hold is named in a warning.
    """
    path = Path(output)
    format, write = find_writer(path, to)
    scenario = load(source, **options)
    companions = format.function("companions")
    files = {path: write(scenario), **(companions(scenario, path) if companions else {})}
    for file, content in files.items():
        write_atomically(file, content)
    losses = format.function("losses")
    if losses and (lost := [what for what, present in losses(scenario).items() if present]):
        _log.warning("%s: this format does not hold %s", path, ", ".join(lost))
    return list(files)


def find_writer(path: Path, to: str | None) -> tuple[Format, Callable[[Scenario], bytes]]:
    """The format that ``to`` names, or else the extension; and its writing function."""
    suffix = path.suffix.lower()
    name = to and to.lower()
    if name == "scenario" or (not name and suffix in format_named("scenario").extensions):
        name = "json" if suffix == ".json" else "yaml"
    if name in ("json", "yaml"):
        return format_named("scenario"), format_named("scenario").function(f"write_{name}")
    writable = [format for format in all_formats() if format.function("write")]
    for format in writable:
        if _squeezed(name) == _squeezed(format.name) if name else suffix in format.extensions[:1]:
            return format, format.function("write")
    names = ["yaml", "json", *(format.name for format in writable)]
    if name:
        raise InputError(f"--to: {unknown('output format', name, names)}")
    raise InputError(f"{path}: name the format to write with --to: {', '.join(names)}")


def _squeezed(name: str) -> str:
    return name.replace("-", "")
