"""Runs a plugin's file, with the files beside it that it imports.

They become a package of their own, named for their text. Two plugins may therefore each have a
``common.py``, an edited file is never mistaken for the old one, and a process on another machine
needs only the text.
"""

import ast
import builtins
import hashlib
import linecache
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from routefw.model import InputError


@dataclass(frozen=True)
class Sources:
    """``texts`` are by path from the folder of ``file``, whose own comes first."""

    file: Path
    texts: Mapping[str, str]

    @classmethod
    def read(cls, file: Path) -> Self:
        own, file = _text(file), file.resolve()
        texts, waiting, seen = {file.name: own}, [own], {file.stem}
        while waiting:
            for name in sorted(set(_imported_by(waiting.pop())) - seen):
                seen.add(name)
                for sibling in _files_of(name, file.parent):
                    waiting.append(_text(sibling))
                    texts[sibling.relative_to(file.parent).as_posix()] = waiting[-1]
        return cls(file, texts)

    @property
    def text(self) -> str:
        return "\0".join(self.texts.values())

    def run(self) -> ModuleType:
        package = _Package(self)
        if package.name not in sys.modules:
            sys.meta_path.insert(0, package)
        return import_module(f"{package.name}.{package.plugin}")


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{file}: a plugin must be Python source in UTF-8") from None


def _imported_by(text: str) -> Iterator[str]:
    """The top-level names that some source imports, in its functions too."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return  # Running it says where.
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            yield from (alias.name.partition(".")[0] for alias in node.names)


def _files_of(name: str, folder: Path) -> list[Path]:
    """The files of the module or package that a script in ``folder`` would get by this name."""
    if name in sys.stdlib_module_names or name in ("__main__", "routefw", "routefw_emulation"):
        return []
    package, module = folder / name, folder / f"{name}.py"
    if not (package / "__init__.py").is_file():
        if module.is_file():
            return [module]
        # A bare folder gives way to whatever is installed under its name.
        if not package.is_dir() or getattr(find_spec(name), "origin", None):
            return []
    return sorted(package.rglob("*.py"))


class _Package:
    """The finder and the loader of one plugin's modules."""

    def __init__(self, sources: Sources) -> None:
        self._sources, self._folder = sources, sources.file.parent
        identity = repr((str(sources.file), sources.texts)).encode(errors="backslashreplace")
        self.name = f"routefw_plugin_{hashlib.sha256(identity).hexdigest()[:16]}"
        self.plugin = sources.file.stem.replace(".", "_")

    @cached_property
    def _files(self) -> dict[str, str | None]:
        """By module name. A folder without ``__init__.py`` has no file."""
        own, *siblings = self._sources.texts
        files: dict[str, str | None] = {self.name: None, f"{self.name}.{self.plugin}": own}
        for file in siblings:
            parts = [self.name, *file.removesuffix(".py").removesuffix("/__init__").split("/")]
            for depth in range(2, len(parts)):
                files.setdefault(".".join(parts[:depth]), None)
            files[".".join(parts)] = file
        return files

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._files:
            return None
        file, loader = self._files[name], self
        origin = file and str(self._folder / file)
        spec = ModuleSpec(name, loader, origin=origin)  # type: ignore[arg-type]
        spec.has_location = file is not None
        if file is None or file.endswith("/__init__.py"):
            spec.submodule_search_locations = [str(self._folder.joinpath(*name.split(".")[1:]))]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (file := self._files[module.__name__]) is None:
            return
        path, text = str(self._folder / file), self._sources.texts[file]
        # Option help and tracebacks read the source, and a worker may not have the file.
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        if len(self._sources.texts) > 1:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(text, path, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        own = f"{self.name}.{top}"
        # A file that is named for a library means the library.
        is_itself = (globals or {}).get("__name__") == own and top == self.plugin
        if level or own not in self._files or is_itself or self._is_imported(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[own]

    def _is_imported(self, name: str) -> bool:
        """A program that has imported a sibling itself shares it with the plugin."""
        file = self._files[f"{self.name}.{name}"]
        known = getattr(sys.modules.get(name), "__file__", None)
        return bool(file and known and Path(known).resolve() == self._folder / file)
