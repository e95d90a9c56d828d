"""Things that go wrong, or change, at a set time."""

from dataclasses import dataclass
from typing import Literal, get_args

from routefw.model.errors import InputError, require_amount, unknown
from routefw.model.names import element_name
from routefw.model.network import Network

FaultKind = Literal["link", "switch", "controller", "replan"]


@dataclass(frozen=True, slots=True)
class Fault:
    """A failure from ``at_s`` on, repaired after ``duration_s`` if that is given.

    ``target`` is a link (``A,B``), a switch's name, nothing for the controller, or for ``replan``
    the method to change to.
    """

    kind: FaultKind
    target: str = ""
    at_s: float = 0.0
    duration_s: float | None = None

    def __post_init__(self) -> None:
        if self.target is not None:
            object.__setattr__(self, "target", element_name(self.target))
        if self.kind not in get_args(FaultKind):
            raise InputError(unknown("fault", self.kind, get_args(FaultKind)))
        if bool(self.target) == (self.kind == "controller"):
            raise InputError(
                f'fault "{self.name}": write link:A,B, switch:A, controller or replan:METHOD'
            )
        require_amount(self.at_s, f'fault "{self.name}": the time')
        if self.duration_s is not None:
            require_amount(self.duration_s, f'fault "{self.name}": the duration', positive=True)

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.target}" if self.target else self.kind

    def links(self, network: Network) -> tuple[int, ...]:
        """The links that this fault takes down."""
        if self.kind == "link":
            return network.find_links(self.target)
        return network.links_at(self.target) if self.kind == "switch" else ()
