"""Compiles kernels with numba: their options, where they are cached, and under what key.

numba's own cache looks at a kernel's file alone, so it serves stale code once a callee or a
constant in another file has changed, and it refuses to load without a writable folder. Here a
kernel is filed under a digest of everything that is compiled into it, and of nothing else.
"""

import dis
import enum
import functools
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core import caching, compiler, config, cpu, event, serialize, types

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
"""Their versions are in every key, so their code need not be."""

_KEEP_OUTDATED_S = 7 * 86_400
"""Another checkout may share the folder, so another version of a kernel is not deleted at once."""

_log = logging.getLogger(__name__)


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, allocates: bool = True, **options: Any) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """Compile a function over arrays with numba on its first call, and cache it on disk.

    Write ``@kernel``, or ``@kernel(nogil=True)`` with any options of ``numba.njit``.
    ``allocates=False`` promises that neither the function nor its callees make an array. It is
    then inlined and counts no references, which pays where many arrays are passed in a hot loop.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, **options)
    if not allocates:
        # Both only add speed, and numba does not promise to keep the second.
        faster = {"forceinline": True, "_nrt": False}
        options |= {name: on for name, on in faster.items() if hasattr(cpu.CPUTargetOptions, name)}
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        compiled._cache = _Cache(compiled)
    return compiled


def announce_compilation(package: str, what: str) -> None:
    """Log one line if a kernel of ``package`` has to be compiled, not loaded from the cache."""
    event.register("numba:compile", _Announcer(package, what))


class _Announcer(event.Listener):
    def __init__(self, package: str, what: str) -> None:
        self._package, self._what, self._said = package, what, False

    def on_start(self, compiling: event.Event) -> None:
        if not self._said and compiling.data["dispatcher"].__module__.startswith(self._package):
            self._said = True
            _log.info("compiling %s; this happens once, and the result is cached", self._what)

    def on_end(self, compiling: event.Event) -> None:
        pass


class _Cache(caching.NullCache):
    """One file for each version and signature. With no index, processes need no lock."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._name = f"{compiled.py_func.__module__}.{compiled.py_func.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context)
        for folder, private in self._folders():
            try:
                with open(folder / name, "rb") as file:
                    # Loading runs the file's code, so nobody else may have put it there.
                    if private and not all(map(_is_own, (folder.lstat(), os.fstat(file.fileno())))):
                        continue
                    return compiler.CompileResult._rebuild(target_context, *pickle.load(file))
            except OSError:
                continue
            except Exception as error:
                _log.debug("ignoring the damaged %s: %r", folder / name, error)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.lifted or cres.library.has_dynamic_globals:  # It holds this process's addresses.
            return
        name, content = self._file_name(sig, cres.target_context), serialize.dumps(cres._reduce())
        for folder, private in self._folders():
            with suppress(OSError):
                folder.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
                if not private or _is_own(folder.lstat()):
                    _write(folder / name, content)
                    self._drop_outdated(folder)
                    return
        _warn_of_no_cache()

    @functools.cached_property
    def _version(self) -> str:
        """Worked out at the first call, when the callees below the kernel are defined too."""
        tools = sys.version, numba.__version__, np.__version__
        settings = [getattr(config, name, None) for name in ("BOUNDSCHECK", "OPT")]
        return _digest((tools, settings, _describe(self._compiled, set())))

    def _file_name(self, signature: Any, context: Any) -> str:
        arguments = _describe(tuple(getattr(signature, "args", signature)), set())
        processor = context.codegen().magic_tuple()
        return f"{self._name}-{self._version}-{_digest((arguments, processor))}.nbc"

    def _folders(self) -> Iterator[tuple[Path, bool]]:
        """The places to try, and whether each counts only if it is this user's alone."""
        source = Path(self._compiled.py_func.__code__.co_filename)
        if chosen := getattr(config, "CACHE_DIR", ""):
            yield Path(chosen), False
        elif source.is_file():
            yield source.parent / "__pycache__", False
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if home.is_absolute():
            yield home / "routefw", True
        with suppress(OSError):  # There may be no temporary folder at all.
            yield Path(tempfile.gettempdir(), f"routefw-kernels-{os.geteuid()}"), True

    def _drop_outdated(self, folder: Path) -> None:
        for file in folder.glob(f"{self._name}-*.nbc"):
            with suppress(OSError):
                old = time.time() - file.stat().st_mtime > _KEEP_OUTDATED_S
                if old and self._version not in file.name:
                    file.unlink()


def _is_own(status: os.stat_result) -> bool:
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.geteuid() and not shared and not stat.S_ISLNK(status.st_mode)


def _write(path: Path, content: bytes) -> None:
    handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with open(handle, "wb") as file:
            file.write(content)
        os.chmod(draft, 0o644)  # An image is often built by one user and run by another.
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


@functools.cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "compiled code cannot be cached, so every run compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that only you can write to"
    )


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:20]


def _describe(value: Any, seen: set[int]) -> object:
    """What the compiler can see of a value, in a form whose ``repr`` is the same in any process."""
    if isinstance(value, types.Type):
        return _describe_type(value, seen)
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_describe(item, seen) for item in value]
    if isinstance(value, dict):
        return _describe(sorted(value.items(), key=lambda item: repr(item[0])), seen)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, enum.EnumMeta):
        return repr(dict(value.__members__))
    if isinstance(value, type):
        defaults = _describe(getattr(value, "_field_defaults", None), seen)
        return value.__module__, value.__qualname__, getattr(value, "_fields", ()), defaults
    if isinstance(value, CodeType):
        return _read(value)[0]
    function = inspect.unwrap(value) if callable(value) else None
    if not hasattr(function, "__qualname__"):
        return repr(value)
    name = str(getattr(function, "__module__", None)), getattr(function, "__qualname__", None)
    is_library = name[0].partition(".")[0] in _LIBRARIES
    if not isinstance(function, FunctionType) or is_library or id(value) in seen:
        return name
    seen.add(id(value))
    code, global_names = _read(function.__code__)
    used = [_look_up(dotted, function.__globals__) for dotted in global_names]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    options = [getattr(value, field, None) for field in ("targetoptions", "locals")]
    return name, code, _describe((used, cells, function.__defaults__, options), seen)


def _describe_type(kind: Any, seen: set[int]) -> object:
    """A type's name leaves out a named tuple's fields, and gives a kernel by its address."""
    if isinstance(kind, types.Dispatcher):
        return _describe(kind.dispatcher, seen)
    if isinstance(kind, types.BaseTuple):
        return _describe((getattr(kind, "instance_class", None), getattr(kind, "types", ())), seen)
    return str(kind), _describe(getattr(kind, "dtype", None), seen)


@functools.cache
def _read(code: CodeType) -> tuple[str, list[list[str]]]:
    """A digest of the instructions, blind to comments and docstrings, and the globals they load."""
    steps: list[object] = [code.co_varnames, code.co_argcount]
    names: list[list[str]] = []
    dotted: list[str] = []
    for step in dis.get_instructions(code):
        steps.append((step.opname, step.arg, _describe(step.argval, set())))
        if step.opname == "KW_NAMES" and step.arg is not None:  # dis leaves these unresolved.
            steps.append(code.co_consts[step.arg])
        if step.opname == "LOAD_GLOBAL":
            names.append(dotted := [step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            dotted.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            dotted = []
        if isinstance(step.argval, CodeType):
            names += _read(step.argval)[1]
    return _digest(steps), names


def _look_up(dotted: list[str], namespace: dict[str, Any]) -> Any:
    value = namespace.get(dotted[0])
    for attribute in dotted[1:]:
        if isinstance(value, ModuleType):
            value = getattr(value, attribute, None)
    return value
