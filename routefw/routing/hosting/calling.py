"""Gives the implementations of a hook their arguments, and calls them inside their wrappers."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from operator import itemgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
import pluggy

from routefw.hookspecs import MethodOptions, Progress, hookimpl, hookspec
from routefw.model import Plan, PluginError, RoutefwError, Scenario
from routefw.paths import ShortestPaths
from routefw.routing.hosting.method import HOOKS, Implementation, Method, describe

_OWN_ARGUMENTS = {
    "compute_plan": ("scenario",),
    "admit_request": ("request", "network", "state", "plan"),
    "update_paths": ("scenario", "plan", "measurements"),
}

_Call = Callable[..., Any]
_Given = tuple[Any, ...]


def shortest_paths(scenario: Scenario) -> Plan:
    """The plan of a method without ``compute_plan``."""
    return Plan.from_arrays(scenario, ShortestPaths(scenario).routes())


@dataclass(frozen=True)
class Hook:
    """One hook of a method, with all that stays the same from one call to the next."""

    method: Method
    name: str
    options: MethodOptions
    seed: int
    progress: Progress | None

    def caller(self, checked: Callable[[object, Scenario], Plan]) -> _Call:
        """The hook as a function of its ``_OWN_ARGUMENTS``. Wrappers get a ``checked`` plan.

        One admission has only microseconds, so a lone implementation is called directly, and by
        position. pluggy's call loop runs only where there are several.
        """
        # A wrapper draws from a generator of its own, so that it changes nothing by being there.
        found = sorted(self.method.implementations[self.name], key=lambda each: each.wraps)
        first = 1 if found[0].wraps else 0
        bound = [(each, self._bind(each, number)) for number, each in enumerate(found, first)]
        answers = [(each, call) for each, call in bound if not each.wraps]
        if len(answers) > 1:
            answer = _loop([(each.marks, _answering(call)) for each, call in answers])
        else:
            answer = answers[0][1] if answers else shortest_paths
        if len(answers) == len(bound):
            return answer

        def inside(given: _Given) -> Any:
            result = answer(*given)
            if self.name == "admit_request" or (self.name, result) == ("update_paths", None):
                return result
            return checked(result, given[0])

        wrappers = [(each.marks, self._wrapping(each, call)) for each, call in bound if each.wraps]
        around = _loop([({}, inside), *wrappers])

        def call(*given: Any) -> Any:
            try:
                return around(*given)
            except RuntimeError as error:  # pluggy's complaint about how often a wrapper yields.
                raise self._blame(self.method, error, ". A wrapper must yield once") from error

        return call

    def _bind(self, implementation: Implementation, number: int) -> _Call:
        owner, function = implementation.owner, implementation.function
        rng = np.random.default_rng([self.seed, HOOKS.index(self.name), *[number] * bool(number)])
        shared: _Given = self._options_of(owner), rng, {}, self.progress or (lambda _: None)
        names = [*_OWN_ARGUMENTS[self.name], "options", "rng", "memory", "progress"]
        keywords = {name: names.index(name) for name in implementation.keywords if name in names}
        pick = _picker([*map(names.index, implementation.positional)])

        def call(*given: Any) -> Any:
            given += shared
            try:
                if keywords:
                    named = {name: given[at] for name, at in keywords.items()}
                    return function(*pick(given), **named)
                return function(*pick(given))
            except RoutefwError:
                raise
            except (Exception, SystemExit) as error:
                raise self._blame(owner, error) from error

        return call

    def _options_of(self, part: Method) -> MethodOptions:
        if type(self.options) is part.options_type:
            return self.options
        own = {name: getattr(self.options, name) for name in part.options_type.model_fields}
        return part.options_type.model_construct(self.options.model_fields_set & own.keys(), **own)

    def _wrapping(self, wrapper: Implementation, start: _Call) -> _Call:
        def wrap(given: _Given) -> Generator[None, Any, Any]:
            try:
                return (yield from start(*given))
            except RoutefwError:
                raise
            except (Exception, SystemExit) as error:
                raise self._blame(wrapper.owner, error) from error

        return wrap

    def _blame(self, method: Method, error: BaseException, advice: str = "") -> PluginError:
        return PluginError(f'method "{method.name}": {self.name} raised {describe(error)}{advice}')


def _picker(positions: list[int]) -> Callable[[_Given], _Given]:
    """``itemgetter`` gives a tuple only for two or more positions, or for a slice."""
    if len(positions) > 1:
        return itemgetter(*positions)
    return itemgetter(slice(positions[0], positions[0] + 1) if positions else slice(0))


def _answering(call: _Call) -> _Call:
    return lambda given: call(*given)


def _loop(steps: list[tuple[Any, _Call]]) -> _Call:
    """pluggy's own call loop over some functions of ``given``, each with its marks."""
    registry = pluggy.PluginManager("routefw")
    specification: Any = SimpleNamespace(step=hookspec(firstresult=True)(lambda given: None))
    registry.add_hookspecs(specification)
    for marks, function in steps:
        registry.register(SimpleNamespace(step=hookimpl(**marks)(function)))
    step = registry.hook.step
    return lambda *given: step(given=given)
