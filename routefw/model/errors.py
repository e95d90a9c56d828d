"""Errors that a user can cause. Each says where, what, and what to do."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class RoutefwError(Exception):
    """Base of every error meant for a user. A command prints it and exits with ``exit_status``."""

    exit_status = 1


class InputError(RoutefwError):
    """A file, flag or value is wrong."""

    exit_status = 2


class InfeasibleError(RoutefwError):
    """The input is well formed, but no plan satisfies it."""


class PluginError(RoutefwError):
    """A method failed to load, raised, or returned something invalid."""

    exit_status = 2


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that ``name`` is not a known ``kind``, with the nearest match or the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    message = f'unknown {kind} "{name}".'
    if close := get_close_matches(str(name).casefold(), by_folded, n=1):
        return f'{message} Did you mean "{by_folded[close[0]]}"?'
    if 0 < len(choices) <= 16:
        return f"{message} Choose from: {', '.join(choices)}."
    return message


def require_amount(value: float, what: str, *, positive: bool = False) -> None:
    """Refuse NaN, infinity and negative numbers, and with ``positive`` zero too."""
    if not 0 <= value < math.inf or (positive and value == 0):
        bound = "above zero" if positive else "of zero or more"
        raise InputError(f"{what} must be a finite number {bound}, not {value}")
