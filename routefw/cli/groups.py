"""Lets commands share flags: a parameter typed as an ``OptionGroup`` stands for its fields."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


class OptionGroup:
    """Base of a dataclass whose fields are typer arguments and options."""


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give typer the command with each group spelled out, and gather the groups again on a call."""
    groups: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        kind = parameter.annotation
        if inspect.isclass(kind) and issubclass(kind, OptionGroup):
            groups[parameter.name] = kind
            flat += inspect.signature(kind).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def expanded(**values: Any) -> None:
        gathered = {
            name: kind(**{field: values.pop(field) for field in inspect.signature(kind).parameters})
            for name, kind in groups.items()
        }
        command(**values, **gathered)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return expanded
