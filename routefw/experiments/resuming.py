"""Finished runs on disk, so that an interrupted comparison resumes.

A run's file is named by a digest of all that decides its result, the code included. A run is
therefore reused only where it would come out the same.
"""

import hashlib
import json
import logging
import os
import sys
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import routefw
from routefw import formats
from routefw.experiments.grid import Case
from routefw.model import InputError, Scenario
from routefw.routing import Method

_log = logging.getLogger(__name__)

_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "highspy")


class KeptRuns:
    """``shared`` is whatever else the runs have in common. Its ``repr`` goes into the digest."""

    def __init__(self, folder: str | os.PathLike[str], scenario: Scenario, shared: object) -> None:
        self.folder = Path(folder)
        setting = repr((shared, _package_digest(routefw), [*map(version, _LIBRARIES)]))
        self._setting = _digest(formats.scenario_to_json(scenario), setting.encode())
        self._code: dict[str, str | None] = {}
        self._writable = True

    def get(self, case: Case) -> dict[str, Any] | None:
        """A run's record. One that is damaged, or of another format, is simply run again."""
        if not (path := self._path(case)):
            return None
        try:
            stored = json.loads(path.read_bytes())
            text = json.dumps(stored["record"])
            sound = (stored["format"], stored["digest"]) == (_FORMAT, _digest(text.encode()))
        except (OSError, ValueError, TypeError, KeyError):
            return None
        return stored["record"] if sound else None

    def put(self, case: Case, record: dict[str, Any]) -> None:
        if not (self._writable and (path := self._path(case))):
            return
        stored = {"format": _FORMAT, "run": case.name, "record": record}
        stored["digest"] = _digest(json.dumps(record).encode())
        try:
            if not self.folder.exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / ".gitignore").write_text("*\n")
            formats.write_atomically(path, json.dumps(stored))
        except (OSError, InputError) as error:
            self._writable = False
            _log.warning("finished runs cannot be kept, so this sweep cannot resume: %s", error)

    def _path(self, case: Case) -> Path | None:
        name = case.method.name
        if name not in self._code:
            self._code[name] = _code_digest(case.method)
        if (code := self._code[name]) is None:
            return None
        return self.folder / f"{_digest(f'{self._setting}{code}{case.identity}'.encode())}.json"


def _code_digest(method: Method) -> str | None:
    """``None`` for a method whose code is in no file, as in a notebook. Its runs are not kept."""
    if method.source is not None:
        return _digest(method.source.encode())
    if not isinstance(method.plugin, ModuleType):
        return None
    return _package_digest(sys.modules.get(method.plugin.__name__.partition(".")[0], method.plugin))


def _package_digest(module: ModuleType) -> str | None:
    if folders := getattr(module, "__path__", None):
        files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    else:
        files = [Path(file)] if (file := getattr(module, "__file__", None)) else []
    return _digest(*(file.read_bytes() for file in files)) if files else None


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:32]
