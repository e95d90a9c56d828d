"""What the Python functions take as their first argument: all that the commands take as INPUT."""

import os
from collections.abc import Iterable, Mapping
from inspect import signature
from typing import Any

from routefw import formats
from routefw.model import InputError, Plan, Scenario, unknown


def require_reading(reading: Mapping[str, Any], own: Iterable[str] = ()) -> None:
    """A function that passes its further arguments on to ``load`` has its ``own`` too."""
    known = list(signature(formats.load).parameters)[1:]
    for name in reading:
        if name not in known:
            raise InputError(unknown("argument", name, [*known, *own]))


def scenario_of(source: Any, reading: Mapping[str, Any], seed: int | None = None) -> Scenario:
    """``seed`` is that of generated demands."""
    if isinstance(source, Scenario) and not reading:
        return source
    require_reading(reading)
    return formats.load(source, **{"seed": seed or 0, **reading})


def is_plan(source: Any) -> bool:
    return (
        formats.is_plan_file(source)
        if isinstance(source, str | os.PathLike)
        else isinstance(source, Plan)
    )


def subject_of(source: Any, reading: Mapping[str, Any], seed: int | None = None) -> Plan | Scenario:
    """A plan, or a plan file, stands as it is. Anything else is a scenario."""
    if not is_plan(source):
        return scenario_of(source, reading, seed)
    plan = source if isinstance(source, Plan) else formats.load_plan(source)
    return plan.carried_over(scenario_of(plan.scenario, reading, seed)) if reading else plan


def plan_of(source: Any, reading: Mapping[str, Any] | None = None) -> Plan:
    """The default method plans whatever is not yet a plan."""
    if isinstance(subject := subject_of(source, reading or {}), Plan):
        return subject
    from routefw.routing import plan

    return plan(subject)
