"""Methods that are in no file, as in a notebook: what may stand for one, and how it travels."""

import inspect
import logging
import os
import pickle
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Self

from routefw.hookspecs import MethodOptions, hookimpl
from routefw.model import InputError, PluginError
from routefw.routing.hosting.method import DECLARATIONS, HOOKS, Method, describe

_log = logging.getLogger(__name__)

_NAMELESS = "notebook"
_MARK = f"{hookimpl.project_name}_impl"


def as_plugin(definition: Any) -> object:
    """An object with hooks, from a function, a class or a namespace."""
    if isinstance(definition, FunctionType):
        return _of_function(definition)
    if definition is sys.modules.get("__main__"):
        definition = vars(definition)
    if isinstance(definition, Mapping):
        own = {
            n: v for n, v in definition.items() if n in (*HOOKS, *DECLARATIONS) or _is_hook(n, v)
        }
        return SimpleNamespace(__doc__=None, **own)
    if isinstance(definition, type):
        return _of_class(definition)
    if type(definition).__module__ == "builtins" and not isinstance(definition, ModuleType):
        raise InputError(f"expected a method's name, a function or a class, not {definition!r:.60}")
    return definition


def _is_hook(name: str, value: object) -> bool:
    """Under another name than its hook's. A notebook also keeps its outputs, as ``_1``."""
    marks = getattr(value, _MARK, {}) if isinstance(value, FunctionType) else {}
    return bool(marks.get("specname")) and not name.startswith("_")


def _of_function(function: FunctionType) -> object:
    marks = getattr(function if hasattr(function, _MARK) else hookimpl(function), _MARK)
    named = function.__name__ if function.__name__ in HOOKS else "compute_plan"
    plugin = SimpleNamespace(__doc__=function.__doc__, **{marks["specname"] or named: function})
    if options := inspect.signature(function).parameters.get("options"):
        kind, scope = options.annotation, inspect.unwrap(function).__globals__
        if not isinstance(kind, type) or not issubclass(kind, MethodOptions):
            kind = scope.get(kind if isinstance(kind, str) else "Options", MethodOptions)
        plugin.Options = kind
    return plugin


def _of_class(kind: type) -> object:
    """An instance, if any of its hooks takes one."""
    functions = inspect.getmembers(kind, lambda f: inspect.isfunction(f) and hasattr(f, _MARK))
    if not any("self" in inspect.signature(function).parameters for _, function in functions):
        return kind
    try:
        return kind()
    except Exception as error:
        cause = f"{kind.__name__}() raised {describe(error)}"
        raise PluginError(f'method "{name_of(kind)}": {cause}; give an instance') from error


def name_of(definition: object) -> str:
    """``my_idea`` and ``MyIdea`` are both ``my-idea``."""
    name = getattr(definition, "__name__", type(definition).__name__).rpartition(".")[2]
    if name in (*HOOKS, "<lambda>", "__main__", "dict", "SimpleNamespace"):
        return _NAMELESS
    return re.sub(r"_+|(?<=[a-z0-9])(?=[A-Z])", "-", name.strip("_")).lower() or _NAMELESS


class PlannedBy(str):
    """A method's name in a plan, which still finds that very definition after a cell is rerun."""

    method: Method

    def __new__(cls, method: Method) -> Self:
        name = super().__new__(cls, method.name)
        name.method = method
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.method.name,)


def signature_of(method: Method) -> str:
    """What a plan records as its ``method``."""
    return method.name if all(part.recipe for part in method.parts) else PlannedBy(method)


def packed(method: Method) -> tuple[Any, ...]:
    """For ``__reduce__``: the code itself, and where the modules that it uses are found."""
    import cloudpickle

    try:
        code = cloudpickle.dumps(method.plugin)
    except Exception as error:
        culprit = "it holds"
        for name, value in _used_by(method):
            try:
                cloudpickle.dumps(value)
            except Exception:
                culprit = f'"{name}" is'
                break
        raise PluginError(
            f'method "{method.name}" cannot run in another process, because {culprit} something '
            f"that cannot be copied there ({error}). Make that inside the hook"
        ) from error
    return _unpacked, (method.name, code, [*map(os.path.abspath, sys.path)])


def _used_by(method: Method) -> Iterator[tuple[str, object]]:
    for found in method.implementations.values():
        for each in found:
            with suppress(TypeError, ValueError):
                used = inspect.getclosurevars(each.function)
                yield from {**used.globals, **used.nonlocals}.items()
    yield from getattr(method.plugin, "__dict__", {}).items()


def _unpacked(name: str, code: bytes, folders: list[str]) -> Method:
    from routefw.routing.discovery import offer

    sys.path += [folder for folder in folders if folder not in sys.path and os.path.isdir(folder)]
    return offer(Method(name, pickle.loads(code)))


def stays_here(methods: Iterable[Method | None], *, may_stay: bool) -> bool:
    """Whether some method cannot go to workers. If those were asked for, that is an error."""
    try:
        pickle.dumps(list(methods))
    except PluginError as error:
        if not may_stay:
            raise PluginError(f"{error}, or ask for no workers") from error
        _log.warning("everything runs in this process: %s", error)
        return True
    return False
