"""Finished runs on disk, so that an interrupted experiment resumes.

A run's file is named by a digest of all that decides its result, the code included. A run is
therefore reused only where it would come out the same.
"""

import base64
import hashlib
import json
import logging
import os
import sys
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

import routefw
from routefw import formats
from routefw.model import InputError
from routefw.routing import Method

_log = logging.getLogger(__name__)

_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "highspy")


Record = dict[str, Any]


class KeptRuns:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._framework = repr((_package_digest(routefw), [*map(version, _LIBRARIES)]))
        self._code: dict[Method | None, str | None] = {None: ""}
        self._writable = True

    def key(self, method: Method | None, fingerprint: str) -> str | None:
        """What a run is kept under; ``None`` if it cannot be kept."""
        if method is not None and method not in self._code:
            self._code[method] = _code_digest(method)
            if self._code[method] is None:
                _log.warning('the runs of "%s" are not kept: its code is in no file', method.name)
        if (code := self._code[method]) is None:
            return None
        return digest(f"{self._framework}{code}{fingerprint}".encode())

    def get(self, key: str) -> Record | None:
        """A run's record. One that is damaged, or of another format, is simply run again."""
        try:
            stored = json.loads((self.folder / f"{key}.json").read_bytes())
            text = json.dumps(stored["record"])
            sound = (stored["format"], stored["digest"]) == (_FORMAT, digest(text.encode()))
        except (OSError, ValueError, TypeError, KeyError):
            return None
        return stored["record"] if sound else None

    def put(self, key: str, name: str, record: Record) -> None:
        if not self._writable:
            return
        stored = {"format": _FORMAT, "run": name, "record": record}
        stored["digest"] = digest(json.dumps(record).encode())
        try:
            if not self.folder.exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / ".gitignore").write_text("*\n")
            formats.write_atomically(self.folder / f"{key}.json", json.dumps(stored))
        except (OSError, InputError) as error:
            self._writable = False
            _log.warning("finished runs cannot be kept, so this sweep cannot resume: %s", error)


def _code_digest(method: Method) -> str | None:
    """``None`` for a method whose code is in no file, as in a notebook. Its runs are not kept."""
    if method.parts[1:]:
        each = [*map(_code_digest, method.parts)]
        return None if None in each else digest(repr(each).encode())
    if method.source is not None:
        return digest(method.source.encode())
    if not isinstance(method.plugin, ModuleType):
        return None
    return _package_digest(sys.modules.get(method.plugin.__name__.partition(".")[0], method.plugin))


def _package_digest(module: ModuleType) -> str | None:
    if folders := getattr(module, "__path__", None):
        files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    else:
        files = [Path(file)] if (file := getattr(module, "__file__", None)) else []
    return digest(*(file.read_bytes() for file in files)) if files else None


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:32]


def packed(values: NDArray[np.float64]) -> str:
    """An array's numbers as one JSON value, to the last bit."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpacked(text: str) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(text), "<f8")
