"""The cases of an experiment: each method at each point of a sweep."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Any

from routefw.model import InputError, unknown
from routefw.model.errors import require_amount
from routefw.routing import Method, MethodLike

LOAD = "load"

_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Case:
    """``options`` holds all of the method's, and ``point`` the value of each swept name."""

    method: Method
    options: Mapping[str, Any]
    point: Mapping[str, Any]

    @property
    def load(self) -> float:
        return float(self.point.get(LOAD, 1.0))

    @property
    def shown_options(self) -> dict[str, Any]:
        return self.method.parse_options(self.options).model_dump(mode="json")

    @cached_property
    def identity(self) -> str:
        """Equal for cases that give the same result, as when a method lacks the swept option."""
        return json.dumps([self.method.name, self.load, self.shown_options], sort_keys=True)

    @property
    def name(self) -> str:
        return describe(self.method.name, self.point)

    def narrowed(self) -> "Case":
        """The same case, without the swept options that its method lacks."""
        own = {k: v for k, v in self.point.items() if k == LOAD or _field(self.method, k)}
        return replace(self, point=own)


def listed(methods: Any) -> list[MethodLike]:
    """One method stands for a list of one."""
    is_several = isinstance(methods, Iterable) and not isinstance(methods, str)
    return list(methods) if is_several else [methods]


def swept_values(cases: Sequence[Case]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for case in cases:
        for name, value in case.point.items():
            if value not in sweep.setdefault(name, []):
                sweep[name].append(value)
    return sweep


def describe(method: str, point: Mapping[str, Any]) -> str:
    where = ", ".join(f"{name}={value}" for name, value in point.items())
    return f"{method} at {where}" if where else method


def expand(
    methods: Sequence[Method], options: Mapping[str, Any], sweep: Mapping[str, Sequence[Any]]
) -> list[Case]:
    """Every combination, point by point. Each option and value is checked before anything runs."""
    names = [method.name for method in methods]
    if not names:
        raise InputError("name the methods to compare")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f'method "{twice}" is named twice; to try two settings, sweep the option')
    for name in (*options, *(name for name in sweep if name != LOAD)):
        _require_option(name, methods)
    for name, values in sweep.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f'the sweep over "{name}" needs a list of values')
    cases = []
    for values in product(*sweep.values()):
        cases += _cases_at(dict(zip(sweep, values, strict=True)), methods, options)
    return cases


def _cases_at(
    given: Mapping[str, Any], methods: Sequence[Method], options: Mapping[str, Any]
) -> list[Case]:
    point, swept = dict(given), {name: given[name] for name in given if name != LOAD}
    if LOAD in point:
        point[LOAD] = _load(point[LOAD])
    cases = []
    for method in methods:
        parsed = method.parse_options(_own(method, options) | _own(method, swept))
        shown = parsed.model_dump(mode="json")
        point.update({name: shown[field] for name in swept if (field := _field(method, name))})
        cases.append(Case(method, dict(parsed), point))
    return cases


def _load(value: Any) -> float:
    try:
        load = float(value)
    except (TypeError, ValueError):
        raise InputError(f'the sweep over load: "{value}" is not a number') from None
    require_amount(load, "a load in the sweep", positive=True)
    return load


def _own(method: Method, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a method takes. ``METHOD.OPTION`` overrides a plain ``OPTION``."""
    names = sorted(settings, key=lambda name: "." in name)
    return {field: settings[name] for name in names if (field := _field(method, name))}


def _field(method: Method, name: str) -> str | None:
    owner, _, option = name.rpartition(".")
    field = option.replace("-", "_")
    return (
        field if owner in ("", method.name) and field in method.options_type.model_fields else None
    )


def _require_option(name: str, methods: Sequence[Method]) -> None:
    if any(_field(method, name) for method in methods):
        return
    owner, _, option = name.rpartition(".")
    meant = [method for method in methods if owner in ("", method.name)]
    if not meant:
        raise InputError(f'"{name}": {unknown("method", owner, (m.name for m in methods))}')
    known = dict.fromkeys(field for method in meant for field in method.options_type.model_fields)
    hint = "" if known else " There are none."
    raise InputError(
        f"{', '.join(m.name for m in meant)}: {unknown('option', option, known)}{hint}"
    )


def parse_values(text: str) -> list[Any]:
    """A JSON list, a range, or values between commas. Raises ``ValueError``."""
    if text.startswith("["):
        return list(json.loads(text))
    if ":" in text and "," not in text:
        return _steps(text)
    values = [value.strip() for value in text.split(",")]
    return [None if value == "null" else value for value in values if value]


def _steps(text: str) -> list[str]:
    """In decimal, so that 0.8:1.2:0.1 ends at 1.2."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = int((last - first) / step + 1)
    except (ValueError, ArithmeticError):
        raise ValueError("write a range as FIRST:LAST:STEP") from None
    if not 0 < count <= _MOST_STEPS:
        raise ValueError(f"a range must have from 1 to {_MOST_STEPS:,} values")
    return [f"{first + number * step:f}" for number in range(count)]
