"""Finds methods by entry point or in a single file, and imports only those that are chosen."""

import hashlib
import linecache
import os
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy
from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from routefw import hookspecs
from routefw.hookspecs import MethodOptions, SizeLimit
from routefw.model import InputError, PluginError, unknown

HOOKS = ("compute_plan", "admit_request", "update_paths")

_from_files: dict[str, "Method"] = {}


class Method:
    """A loaded plugin: any module or object with hooks.

    It can be pickled. One from a single file travels with its source, so that a worker on
    another machine needs no copy of the file.
    """

    def __init__(self, name: str, plugin: object) -> None:
        self.name = name
        self.plugin = plugin
        self.summary = (plugin.__doc__ or "").strip().partition("\n")[0]
        self.size_limit: SizeLimit | None = getattr(plugin, "SIZE_LIMIT", None)
        self.oblivious: bool = getattr(plugin, "OBLIVIOUS", False)
        self.ignores_load: bool = getattr(plugin, "IGNORES_LOAD", False)
        self.options_type: type[MethodOptions] = getattr(plugin, "Options", MethodOptions)
        self.source: str | None = None
        """The text of a single-file plugin."""
        self._path = ""
        registry = pluggy.PluginManager("routefw")
        registry.add_hookspecs(hookspecs)
        try:
            registry.register(plugin, name)
            registry.check_pending()
        except pluggy.PluginValidationError as error:
            raise PluginError(f'method "{name}": {" ".join(str(error).split())}') from error
        self.implementations = {
            hook: implementation
            for hook in HOOKS
            for implementation in getattr(registry.hook, hook).get_hookimpls()
        }
        self._check_shape()

    def _check_shape(self) -> None:
        for hook in HOOKS:
            if hasattr(self.plugin, hook) and hook not in self.hooks:
                raise PluginError(f'method "{self.name}": {hook} lacks the @hookimpl decorator')
        if not self.hooks:
            raise PluginError(f'method "{self.name}" defines none of {", ".join(HOOKS)}')
        if not (
            isinstance(self.options_type, type) and issubclass(self.options_type, MethodOptions)
        ):
            raise PluginError(f'method "{self.name}": Options must subclass routefw.MethodOptions')

    @property
    def hooks(self) -> tuple[str, ...]:
        return tuple(self.implementations)

    def parse_options(self, values: Mapping[str, Any]) -> MethodOptions:
        """Check and convert settings. In a name, a hyphen stands for an underscore."""
        known = self.options_type.model_fields
        values = {name.replace("-", "_"): value for name, value in values.items()}
        for name in values:
            if name not in known:
                hint = "" if known else " It takes none."
                raise InputError(f'method "{self.name}": {unknown("option", name, known)}{hint}')
        try:
            return self.options_type(**values)
        except ValidationError as error:
            first = error.errors()[0]
            where = f'method "{self.name}"'
            if first["loc"]:
                name = str(first["loc"][0])
                where += f", option {name}={values[name]}" if name in values else f", option {name}"
            raise InputError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        if self.source is not None:
            return _from_source, (self.name, self._path, self.source)
        if isinstance(self.plugin, ModuleType):
            return find_method, (self.name,)
        return Method, (self.name, self.plugin)


MethodLike = str | Method


def find_method(method: MethodLike) -> Method:
    """Load a method by name."""
    if isinstance(method, Method):
        return method
    if method in _from_files:
        return _from_files[method]
    installed = _installed()
    if method not in installed:
        raise InputError(unknown("method", method, sorted([*installed, *_from_files])))
    if len(installed[method]) > 1:
        owners = " and ".join(sorted(_owner(entry) for entry in installed[method]))
        raise PluginError(f'method "{method}" is defined by both {owners}; uninstall one')
    try:
        with redirect_stdout(sys.stderr):
            plugin = installed[method][0].load()
    except (Exception, SystemExit) as error:
        raise PluginError(f'method "{method}" failed to load: {describe(error)}') from error
    return Method(method, plugin)


def use_plugin(path: str | os.PathLike[str]) -> Method:
    """Run a Python file, and offer it as the method of its name: ``my_idea.py`` is ``my-idea``."""
    file = Path(path)
    name = file.stem.replace("_", "-")
    if name in (installed := _installed()):
        owner = _owner(installed[name][0])
        raise PluginError(f'{file}: method "{name}" is already defined by {owner}; rename the file')
    if name in _from_files and not file.resolve() == Path(_from_files[name]._path):
        raise PluginError(
            f'{file}: method "{name}" is already defined by {_from_files[name]._path}'
        )
    try:
        source = file.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{file}: a plugin must be Python source in UTF-8") from None
    return _from_source(name, str(file.resolve()), source)


def _from_source(name: str, path: str, source: str) -> Method:
    if name in _from_files and _from_files[name].source == source:
        return _from_files[name]
    module = ModuleType(f"routefw_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    # Option help and tracebacks read the source, and a worker may not have the file.
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise PluginError(f'method "{name}" failed to load: {describe(error)}') from error
    method = _from_files[name] = Method(name, module)
    method.source, method._path = source, path
    return method


@dataclass(frozen=True)
class MethodInfo:
    """A row of ``routefw methods``. ``error`` says why a broken plugin cannot be used."""

    name: str
    summary: str = ""
    hooks: tuple[str, ...] = ()
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    size_limit: Mapping[str, int] | None = None
    error: str | None = None


def methods() -> list[MethodInfo]:
    """Describe every method. A broken one is listed with its error, and harms no other."""
    return [_describe_method(name) for name in sorted([*_installed(), *_from_files])]


def _describe_method(name: str) -> MethodInfo:
    try:
        method = find_method(name)
    except PluginError as error:
        return MethodInfo(name, error=str(error))
    options = {
        option: {
            "default": to_jsonable_python(
                None if setting.is_required() else setting.get_default(call_default_factory=True),
                fallback=str,
            ),
            "help": " ".join((setting.description or "").split()),
        }
        for option, setting in method.options_type.model_fields.items()
    }
    size_limit = method.size_limit._asdict() if method.size_limit else None
    return MethodInfo(name, method.summary, method.hooks, options, size_limit)


def describe(error: BaseException) -> str:
    """An exception from a plugin in one line, with the place in the plugin's own code."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return text
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != Path(__file__).parent
        and "importlib" not in frame.filename
    ]
    own = [
        frame for frame in frames if Path(frame.filename).parent == Path(frames[0].filename).parent
    ]
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text


def _installed() -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group="routefw.methods"):
        found.setdefault(entry.name, []).append(entry)
    return found


def _owner(entry: EntryPoint) -> str:
    return f"package {entry.dist.name}" if entry.dist else entry.value
