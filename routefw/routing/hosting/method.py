"""A loaded plugin: its hooks, its options and what it declares, all checked once."""

import ast
import inspect
import linecache
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import pluggy
from pydantic import ValidationError, create_model

from routefw import hookspecs
from routefw.hookspecs import MethodOptions, SizeLimit
from routefw.model import InputError, PluginError, Scenario, unknown
from routefw.routing.hosting.support import KINDS, unsupported_in

HOOKS = ("compute_plan", "admit_request", "update_paths")
DECLARATIONS = ("Options", "SIZE_LIMIT", "UNSUPPORTED", "OBLIVIOUS", "IGNORES_LOAD")


class Implementation(NamedTuple):
    """A function that is marked as a hook, with the arguments that it takes in each way."""

    owner: "Method"
    function: Callable[..., Any]
    positional: Sequence[str]
    keywords: Sequence[str]
    marks: Mapping[str, bool]

    @property
    def wraps(self) -> bool:
        return self.marks["wrapper"] or self.marks["hookwrapper"]


class Method:
    """A loaded plugin: any module or object with hooks. It can be pickled."""

    def __init__(self, name: str, plugin: object) -> None:
        self.name = name
        self.plugin = plugin
        self.parts: tuple[Method, ...] = (self,)
        self.summary = (plugin.__doc__ or "").strip().partition("\n")[0]
        self.size_limit: SizeLimit | None = getattr(plugin, "SIZE_LIMIT", None)
        self.unsupported = self._known_kinds(getattr(plugin, "UNSUPPORTED", ()))
        self.oblivious: bool = getattr(plugin, "OBLIVIOUS", False)
        self.ignores_load: bool = getattr(plugin, "IGNORES_LOAD", False)
        self.options_type: type[MethodOptions] = getattr(plugin, "Options", MethodOptions)
        self.source: str | None = None
        """The text of a plugin's file, and of the siblings that it imports."""
        self.recipe: tuple[Any, ...] | None = None
        """The call that gives this method in another process. Without one, it is copied there."""
        registry = pluggy.PluginManager("routefw")
        registry.add_hookspecs(hookspecs)
        try:
            registry.register(plugin, name)
            registry.check_pending()
        except pluggy.PluginValidationError as error:
            raise self._faulty(" ".join(str(error).split())) from error
        self.implementations = {
            hook: [self._implementation(hook, each) for each in found]
            for hook in HOOKS
            if (found := getattr(registry.hook, hook).get_hookimpls())
        }
        self._check_shape()

    def _faulty(self, problem: str) -> PluginError:
        return PluginError(f'method "{self.name}": {problem}')

    def _known_kinds(self, kinds: Any) -> tuple[str, ...]:
        if not isinstance(kinds, str | list | tuple | set | frozenset):
            raise self._faulty('UNSUPPORTED must be a list, such as ["duplex demands"]')
        for kind in (kinds := [kinds] if isinstance(kinds, str) else kinds):
            if not isinstance(kind, str) or kind not in KINDS:
                raise self._faulty(f"UNSUPPORTED: {unknown('kind of input', kind, KINDS)}")
        return tuple(kind for kind in KINDS if kind in kinds)

    def _implementation(self, hook: str, found: pluggy.HookImpl) -> Implementation:
        """pluggy neither checks nor passes keyword-only arguments."""
        offered = inspect.signature(getattr(hookspecs, hook)).parameters
        keywords = list(found.kwargnames)
        for name, parameter in inspect.signature(found.function).parameters.items():
            if parameter.kind is parameter.KEYWORD_ONLY:
                if name not in offered and parameter.default is parameter.empty:
                    raise self._faulty(f"{hook}: {unknown('argument', name, offered)}")
                keywords.append(name)
        marks = {m: getattr(found, m) for m in ("wrapper", "hookwrapper", "tryfirst", "trylast")}
        return Implementation(self, found.function, found.argnames, keywords, marks)

    def _check_shape(self) -> None:
        functions = [each.function for found in self.implementations.values() for each in found]
        for hook in HOOKS:
            if hasattr(self.plugin, hook) and getattr(self.plugin, hook) not in functions:
                raise self._faulty(f"{hook} lacks the @hookimpl decorator")
        if not functions:
            raise PluginError(f'method "{self.name}" defines none of {", ".join(HOOKS)}')
        if not (
            isinstance(self.options_type, type) and issubclass(self.options_type, MethodOptions)
        ):
            raise self._faulty("Options must subclass routefw.MethodOptions")
        for function in functions:
            if lines := _definitions(function):
                where = f"at lines {lines[0]} and {lines[-1]}"
                raise self._faulty(f"{function.__name__} is defined twice, {where}; keep one")
        self._check_order()

    def _check_order(self) -> None:
        for hook, found in self.implementations.items():
            for pair in combinations((each for each in found if not each.wraps), 2):
                if pair[0].marks == pair[1].marks:
                    both = " and ".join(
                        f'"{each.owner.name}"' if self.parts[1:] else each.function.__name__
                        for each in pair
                    )
                    raise self._faulty(
                        f"{hook} is implemented twice, by {both}. Keep one, make one a wrapper, "
                        "or mark one tryfirst=True, and have it return None to pass"
                    )

    @property
    def hooks(self) -> tuple[str, ...]:
        """Those that it answers. A wrapper alone answers none, but a plan is always computed."""
        return tuple(
            hook
            for hook, found in self.implementations.items()
            if hook == "compute_plan" or not all(each.wraps for each in found)
        )

    @property
    def only_wraps(self) -> bool:
        return all(each.wraps for found in self.implementations.values() for each in found)

    def can_wrap(self, other: "Method") -> bool:
        return any(hook in ("compute_plan", *other.hooks) for hook in self.implementations)

    def require_support(self, scenario: Scenario) -> None:
        """Refuse input of a kind that it has declared ``UNSUPPORTED``."""
        if found := unsupported_in(scenario, self.unsupported):
            raise InputError(
                f'method "{self.name}" does not support {found[0]}. {found[1]}, or choose '
                "another of `routefw methods`"
            )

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
        from routefw.routing.hosting.objects import packed

        return self.recipe or packed(self)


class Combination(Method):
    """``A+B``: a method inside the wrappers of other plugins, of which the last is outermost."""

    def __init__(self, parts: Sequence[Method]) -> None:
        self.parts = tuple(part for given in parts for part in given.parts)
        first = self.parts[0]
        self.name = "+".join(part.name for part in self.parts)
        self.plugin, self.summary, self.size_limit = None, first.summary, first.size_limit
        self.unsupported = tuple(k for k in KINDS if any(k in p.unsupported for p in self.parts))
        # A wrapper may change anything, unless it makes the same promise.
        self.oblivious = all(part.oblivious for part in self.parts)
        self.ignores_load = all(part.ignores_load for part in self.parts)
        self.options_type = self._joint_options()
        self.source = "".join(part.source or "" for part in self.parts) or None
        self.recipe = Combination, (self.parts,)
        self.implementations = {
            hook: found
            for hook in HOOKS
            if (found := [each for p in self.parts for each in p.implementations.get(hook, ())])
        }
        self._check_order()
        for part in self.parts[1:]:
            if not part.can_wrap(self):
                hooks = " and ".join(part.implementations)
                raise self._faulty(f'"{part.name}" wraps only {hooks}, which "{first.name}" lacks')

    def _joint_options(self) -> type[MethodOptions]:
        for one, other in combinations(self.parts, 2):
            fields = one.options_type.model_fields, other.options_type.model_fields
            if shared := fields[0].keys() & fields[1].keys():
                both = f'"{one.name}" and "{other.name}"'
                raise self._faulty(f"{both} both have the option {min(shared)}; rename one")
        bases = tuple(p.options_type for p in self.parts if p.options_type.model_fields)
        if len(bases) > 1:
            return create_model("Options", __base__=bases)
        return bases[0] if bases else MethodOptions


def _definitions(function: Callable[..., Any]) -> list[int]:
    """The lines of a hook's definitions, if Python has let a second one replace the first."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None or (function.__module__ == "__main__" and "." not in code.co_qualname):
        return []  # A script or a cell may try one, and then another.
    text = "".join(linecache.getlines(code.co_filename))
    if "<locals>" in code.co_qualname or len(re.findall(rf"def {code.co_name}\b", text)) < 2:
        return []
    try:
        scopes = [n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Module | ast.ClassDef)]
    except SyntaxError:
        return []
    for scope in scopes:
        marked = [
            node
            for node in scope.body
            if isinstance(node, ast.FunctionDef)
            and node.name == code.co_name
            and node.decorator_list
        ]
        if marked[1:] and marked[-1].decorator_list[0].lineno == code.co_firstlineno:
            return [node.lineno for node in marked]
    return []


def describe(error: BaseException) -> str:
    """An exception from a plugin in one line, with the place in the plugin's own code."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return text
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != Path(__file__).parent
        and not any(library in frame.filename for library in ("importlib", "/pluggy/"))
    ]
    own = [
        frame for frame in frames if Path(frame.filename).parent == Path(frames[0].filename).parent
    ]
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text
