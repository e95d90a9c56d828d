"""One comparison of what was expected with what was measured."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from routefw.model import Network, Path
from routefw_emulation.backends.base import Backend
from routefw_emulation.probing import Journey

Status = Literal["passed", "failed", "inconclusive", "not run"]
Value = str | float | None

_PROBLEMS_KEPT = 50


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


def witnessed(backend: Backend, measure: Callable[[], Iterable[Check]]) -> list[Check]:
    """Run checks. If the machine drops frames meanwhile, they prove nothing either way."""
    before = backend.machine_drops()
    checks = list(measure())
    if (dropped := backend.machine_drops() - before) > 0:
        reason = f"the machine was too busy: the testbed's buffers dropped {dropped:,} frames"
        return [check.doubted(reason) for check in checks]
    return checks


def show_path(network: Network, path: Path) -> str:
    """``A→B→C``. A walk that is no path of the network is shown link by link."""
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
