"""What happens in a run, as plain values that another program can play."""

from typing import NamedTuple

from routefw.model import Decision, Fault, Plan, Request


class Arrival(NamedTuple):
    """A request and its decision. ``call`` is its position in the trace."""

    time_s: float
    call: int
    request: Request
    decision: Decision


class Departure(NamedTuple):
    """An admitted call ends, or is ``dropped`` by a failure."""

    time_s: float
    call: int
    dropped: bool = False


class Failover(NamedTuple):
    """A failure moves a call to another route: its trunk's backup, unless it is restored."""

    time_s: float
    call: int
    decision: Decision


class Restoration(NamedTuple):
    """The calls that are cut are offered to the method again. ``moved`` are those it placed."""

    time_s: float
    moved: tuple[Failover, ...]


class Update(NamedTuple):
    """The periodic call of ``update_paths``. ``plan`` is ``None`` if the method kept its plan."""

    time_s: float
    plan: Plan | None


class FaultChange(NamedTuple):
    """A fault begins (``active``) or is repaired.

    ``links`` are those that went down or came back, and ``plan`` is the method's answer, if any.
    """

    time_s: float
    fault: Fault
    active: bool
    links: tuple[int, ...]
    plan: Plan | None


Event = Arrival | Departure | Failover | Restoration | Update | FaultChange
