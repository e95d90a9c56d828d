"""Why the controller could not do what it was asked. Each kind has its own gRPC status code."""

from collections.abc import Sequence

from routefw.model import InputError, RoutefwError

_LISTED = 10


class NotFoundError(InputError):
    """The request names a connection or a revision that does not exist."""


class ConflictError(InputError):
    """An id or a match is already in use for something else."""


class NotReadyError(RoutefwError):
    """The controller or the switches are not in a state to do it."""


class SwitchError(RoutefwError):
    """A switch refused a message or vanished. What was in force stays in force."""


class SilentError(SwitchError):
    """New routes lead through switches that do not answer. Others may go round them."""

    def __init__(self, nodes: frozenset[str]) -> None:
        super().__init__(f"switch {quoted(sorted(nodes))} does not answer")
        self.nodes = nodes


class LimitError(RoutefwError):
    """A stated limit is reached."""


class AbandonedError(RoutefwError):
    """The client's deadline passed, or it went away, before the work was done."""


def refuse_if_any(problems: Sequence[str], kind: type[RoutefwError] = NotReadyError) -> None:
    if problems:
        more = [f"and {len(problems) - _LISTED} more"] if len(problems) > _LISTED else []
        raise kind("; ".join([*problems[:_LISTED], *more]) + ". Nothing was changed")


def quoted(names: Sequence[str], most: int = _LISTED) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f'"{name}"' for name in names[:most]) + more


def shortened(text: str, most_bytes: int) -> str:
    """Text that UTF-8 can carry, in so many bytes. The middle goes: a cause often comes last."""
    encoded = text.encode(errors="backslashreplace")
    if len(encoded) > most_bytes:
        half = (most_bytes - 3) // 2
        encoded = encoded[:half] + "…".encode() + encoded[-half:]
    return encoded.decode(errors="ignore")
