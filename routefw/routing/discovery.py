"""Finds methods by entry point, in a file or in memory, and imports only those that are chosen."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from routefw._default import DEFAULT_METHOD
from routefw.model import InputError, PluginError, unknown
from routefw.routing.hosting.method import Combination, Method, describe
from routefw.routing.hosting.objects import PlannedBy, as_plugin, name_of
from routefw.routing.hosting.sources import Sources

MethodLike = str | Method | object
"""A method's name, or whatever ``use_plugin`` takes in place of a file."""

_from_files: dict[str, Method] = {}
"""What ``use_plugin`` has offered."""


def find_method(method: MethodLike) -> Method:
    """Load a method by name. ``A+B`` is the method A inside the wrappers of B."""
    if isinstance(method, Method):
        return method
    if isinstance(method, PlannedBy):
        return method.method
    if not isinstance(method, str):
        return use_plugin(method)
    if method in _from_files:
        return _from_files[method]
    installed = _installed()
    if method not in installed:
        if "+" in method:
            return Combination([find_method(part) for part in method.split("+")])
        raise InputError(_not_found(method, sorted([*installed, *_from_files])))
    if len(installed[method]) > 1:
        owners = " and ".join(sorted(_owner(entry) for entry in installed[method]))
        raise PluginError(f'method "{method}" is defined by both {owners}; uninstall one')
    with _loading(method):
        plugin = installed[method][0].load()
    found = Method(method, plugin)
    found.recipe = find_method, (method,)
    return found


def is_installed(method: Method) -> bool:
    return method.recipe == (find_method, (method.name,))


def _not_found(name: str, known: Sequence[str]) -> str:
    message = unknown("method", name, known)
    if name.endswith(".py"):
        return f"{message} A file is loaded with --plugin, or with routefw.use_plugin."
    if message.endswith("?"):
        return message
    return (
        f"{message} A method in a file needs --plugin FILE.py. One from a notebook exists only "
        "there, until it is saved as a file."
    )


def use_plugin(path: str | os.PathLike[str] | object, *, name: str | None = None) -> Method:
    """Offer a Python file as the method of its name: ``my_idea.py`` is ``my-idea``.

    In place of a file, it takes what a notebook defines: a function, which is ``compute_plan``
    unless it is named for another hook, a class or an object with hooks, or ``globals()``. Offering
    a ``name`` again replaces the earlier definition.
    """
    if not isinstance(path, str | os.PathLike):
        plugin, name = as_plugin(path), name or name_of(path)
        _require_free(name, None)
        return offer(Method(name, plugin))
    file = Path(path)
    name = name or file.stem.replace("_", "-")
    _require_free(name, file)
    return _from_sources(name, Sources.read(file))


def _require_free(name: str, file: Path | None) -> None:
    taken = f'method "{name}" is already defined by'
    if file:
        taken, remedy = f"{file}: {taken}", "rename the file"
    else:
        remedy = "give yours another, with routefw.use_plugin(…, name=…)"
    if name in (installed := _installed()):
        raise PluginError(f"{taken} {_owner(installed[name][0])}; {remedy}")
    if file and name in _from_files and _from_files[name].source is not None:
        earlier = vars(_from_files[name].plugin)["__file__"]
        if file.resolve() != Path(earlier):
            raise PluginError(f"{taken} {earlier}")


def offer(method: Method) -> Method:
    """Let a method be found by its name, unless that is an installed one's."""
    if method.name in _from_files or method.name not in _installed():
        _from_files[method.name] = method
    return method


def _from_sources(name: str, sources: Sources) -> Method:
    if name in _from_files and _from_files[name].source == sources.text:
        return _from_files[name]
    with _loading(name):
        module = sources.run()
    method = _from_files[name] = Method(name, module)
    method.source, method.recipe = sources.text, (_from_sources, (name, sources))
    return method


@contextmanager
def _loading(name: str) -> Iterator[None]:
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        raise PluginError(f'method "{name}" failed to load: {describe(error)}') from error


def with_plugins(named: Sequence[str], plugins: Sequence[Method]) -> list[str]:
    """The methods to run, given those that a user named and the files that came with them.

    A file that no name mentions is one more method; or, if it only wraps, it wraps each of them.
    """
    mentioned = {part for name in named for part in (name, *name.split("+"))}
    others = [plugin for plugin in plugins if plugin.name not in mentioned]
    names = [*named, *(plugin.name for plugin in others if not plugin.only_wraps)]
    for wrapper in (plugin for plugin in others if plugin.only_wraps):
        names = names or [DEFAULT_METHOD]
        # If it suits none of them, finding the combination says why.
        suited = [name for name in names if wrapper.can_wrap(find_method(name))] or names
        names = [f"{name}+{wrapper.name}" if name in suited else name for name in names]
    return names


@dataclass(frozen=True)
class MethodInfo:
    """A row of ``routefw methods``. ``error`` says why a broken plugin cannot be used."""

    name: str
    summary: str = ""
    hooks: tuple[str, ...] = ()
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    size_limit: Mapping[str, int] | None = None
    error: str | None = None
    unsupported: tuple[str, ...] = ()


def methods() -> list[MethodInfo]:
    """Describe every method. A broken one is listed with its error, and harms no other."""
    return [describe_method(name) for name in sorted([*_installed(), *_from_files])]


def describe_method(name: str) -> MethodInfo:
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
    hooks = tuple(method.implementations)
    return MethodInfo(name, method.summary, hooks, options, size_limit, None, method.unsupported)


def _installed() -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group="routefw.methods"):
        found.setdefault(entry.name, []).append(entry)
    return found


def _owner(entry: EntryPoint) -> str:
    return f"package {entry.dist.name}" if entry.dist else entry.value
