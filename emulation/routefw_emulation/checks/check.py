"""One comparison of what was expected with what was measured."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from routefw.model import Network, Path
from routefw_emulation.backends.base import Backend
from routefw_emulation.traffic.probing import Journey

Status = Literal["passed", "failed", "inconclusive", "not run"]
Value = str | float | None

_PROBLEMS_KEPT = 50
_LINKS_SHOWN = 20


@dataclass(frozen=True)
class Check:
    """``what`` says what the two values count. Each problem names a trunk, a call or a link."""

    name: str
    what: str
    status: Status
    expected: Value = None
    measured: Value = None
    problems: tuple[str, ...] = ()
    reason: str = ""
    """Why the check is inconclusive, or was not run."""

    @classmethod
    def of(
        cls, name: str, what: str, expected: Value, measured: Value, problems: Iterable[str]
    ) -> Self:
        """A check that passes if there are no problems."""
        found = list(dict.fromkeys(problems))
        if len(found) > _PROBLEMS_KEPT:
            found[_PROBLEMS_KEPT:] = [f"and {len(found) - _PROBLEMS_KEPT:,} more"]
        return cls(name, what, "failed" if found else "passed", expected, measured, tuple(found))

    @classmethod
    def counting(cls, name: str, what: str, verdicts: Sequence[str | None]) -> Self:
        """A check of many things, given for each one its problem, or ``None``."""
        return cls.of(name, what, len(verdicts), verdicts.count(None), filter(None, verdicts))

    @classmethod
    def not_run(cls, name: str, reason: str) -> Self:
        return cls(name, "", "not run", reason=reason)

    @property
    def ok(self) -> bool:
        return self.status == "passed"

    def doubted(self, reason: str) -> Self:
        """The same measurement, which the machine may have spoilt."""
        if self.status == "not run":
            return self
        return replace(self, status="inconclusive", reason=reason)

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, "ok": self.ok, **vars(self), "problems": list(self.problems)}


class Witness:
    """Counts the frames that the machine drops during its ``with`` blocks."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._dropped = 0

    def __enter__(self) -> Self:
        self._dropped -= self._backend.machine_drops()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self._dropped += self._backend.machine_drops()

    def judge(self, checks: Iterable[Check]) -> list[Check]:
        """If any were dropped, the checks prove nothing either way."""
        reason = f"the machine was too busy: the testbed's buffers dropped {self._dropped:,} frames"
        return [check.doubted(reason) if self._dropped > 0 else check for check in checks]


def witnessed(backend: Backend, measure: Callable[[], Iterable[Check]]) -> list[Check]:
    with Witness(backend) as witness:
        checks = list(measure())
    return witness.judge(checks)


def show_path(network: Network, path: Path) -> str:
    """``A→B→C``. A walk that is no path of the network is shown link by link."""
    if len(path) > _LINKS_SHOWN:
        return f"{show_path(network, path[:_LINKS_SHOWN])} and further"
    labels = [network.label(link) if link >= 0 else "a one-way link backwards" for link in path]
    if not path or min(path) < 0 or any("#" in label for label in labels):
        return ", ".join(labels) or "no link"
    return "→".join(network.nodes_on(path))


def show_fate(network: Network, journey: Journey) -> str:
    """Where a probe went, for a message."""
    if journey.strays or journey.delivered:
        fate = journey.strays[0] if journey.strays else "arrived"
        return f"{fate} by {show_path(network, journey.links)}"
    if journey.links:
        return f"was last seen on {show_path(network, journey.links[-1:])}"
    return "never left its first switch"
