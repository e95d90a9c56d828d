"""The flags that settle what only some kinds of file leave open."""

from dataclasses import dataclass

from routefw.model import InputError, unknown

_CHOICES = {
    "numbers": ("capacity", "weight", "length", "delay", "none"),
    "dates": ("day-first", "month-first"),
    "link_ends": ("id", "position"),
}


@dataclass(frozen=True)
class Hints:
    """``load`` says what each means. ``None`` leaves the choice to the reader, which reports it."""

    numbers: str | None = None
    dates: str | None = None
    link_ends: str | None = None
    step_s: float | None = None
    hosts: str | None = None
    routers: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name.replace('_', '-')}: {unknown('choice', value, choices)}")
