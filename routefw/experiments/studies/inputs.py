"""What a study's inputs stand for: a network, a folder of them, or a study file."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from routefw import formats
from routefw.formats.demand_files import has_links
from routefw.formats.registry import all_formats
from routefw.formats.text.document import Document
from routefw.formats.text.names import natural_key
from routefw.formats.traffic.picking import check_choice, pick
from routefw.model import InputError, Scenario

_log = logging.getLogger(__name__)

_MOST_STUDY_BYTES = 2**20
_NEVER_NETWORKS = (".demands", ".npy", ".py")
"""A Python file would be run, which only naming it may cause."""
_PERHAPS_TRAFFIC = (".csv", ".tsv", ".txt", ".xml")


@dataclass(frozen=True)
class Input:
    """Whatever ``load`` takes, or a folder of networks, with the arguments to load it by."""

    source: Any
    reading: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None

    @property
    def path(self) -> Path | None:
        is_named = isinstance(self.source, str | os.PathLike) and os.path.exists(self.source)
        return Path(self.source) if is_named else None

    @property
    def is_study_file(self) -> bool:
        """No scenario has the key ``networks`` or ``methods``."""
        if not ((path := self.path) and path.suffix.lower() in (".yaml", ".yml", ".json")):
            return False
        if not path.is_file() or path.stat().st_size > _MOST_STUDY_BYTES:
            return False
        document = Document.open(path)
        try:
            tree = re.search("networks|methods", document.text) and document.tree
        except InputError:
            # Whichever reader gets it says what is wrong, but a study must not lose its methods.
            return bool(re.search(rb"(?m)^(networks|methods)\b", document.data))
        keys = set(tree) if isinstance(tree, dict) else set()
        return "nodes" not in keys and bool(keys & {"networks", "methods"})

    def contents(self) -> list["Input"]:
        """The networks of a folder. A file has none, nor has one network's series of snapshots."""
        if not ((path := self.path) and path.is_dir()):
            return []
        return [
            Input(file, self.reading, self.name and f"{self.name}/{file.stem}")
            for file in _networks_in(path)
        ]

    def load(self) -> Scenario:
        """A study uses each matrix of a range, so the usual warning about their mean is untrue."""
        arguments = self._arguments()
        if not re.search(r"[-:.]", choice := str(arguments["matrix"]).strip()):
            return formats.load(self.source, **arguments)
        check_choice(choice)
        arguments["matrix"] = "all"
        whole = formats.load(self.source, **arguments)
        return pick(whole, choice, Document(whole.name))

    def _arguments(self) -> dict[str, Any]:
        """For ``load``. By default the demands of NAME.graph are NAME.0000.demands and so on."""
        reading = {"matrix": "all", **self.reading}
        if reading.get("demands") is not None or not ((path := self.path) and path.is_file()):
            return reading
        own = re.compile(rf"{re.escape(path.stem)}(\.\d+)?\.demands")
        files = _in_order(f for f in path.parent.glob("*.demands") if own.fullmatch(f.name))
        return {**reading, "demands": files if len(files) > 1 else next(iter(files), None)}


def _networks_in(folder: Path) -> list[Path]:
    known = {*_PERHAPS_TRAFFIC, *(end for format in all_formats() for end in format.extensions)}
    files = _in_order(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in known.difference(_NEVER_NETWORKS)
        and not file.name.lower().startswith((".", "readme", "licen"))
        and file.is_file()
        and not Input(file).is_study_file
    )
    doubtful = {f for f in files if f.suffix.lower() in _PERHAPS_TRAFFIC and not _has_links(f)}
    certain = [file for file in files if file not in doubtful]
    if not files:
        raise InputError(
            f"{folder}: no file here has the ending of a network, such as .graph or .graphml. "
            "Name the network itself, and its traffic with --demands"
        )
    if not certain:
        return files
    if doubtful and len(certain) == 1 and certain[0].suffix.lower() in _PERHAPS_TRAFFIC:
        return []
    if doubtful:
        _log.warning(
            "%s: passed over %s%s, which may be traffic; to study a table as a network, name it",
            *(folder, min(doubtful).name, f" and {len(doubtful) - 1} more" * (len(doubtful) > 1)),
        )
    return certain


def _in_order(files: Iterable[Path]) -> list[Path]:
    return sorted(files, key=lambda file: natural_key(file.name))


def _has_links(file: Path) -> bool:
    try:
        return has_links(Document.open(file))
    except InputError:
        return False
