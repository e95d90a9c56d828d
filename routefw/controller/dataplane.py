"""All that the controller's core asks of a protocol. Each protocol's folder implements it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, Self

from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.waiting import Wanted
from routefw.model import DemandKey, Inventory, Scenario, Site
from routefw.model.arrays import Ints

Verb = Literal["add", "change", "remove"]
Tally = Counter[Verb]
Health = Literal["up", "unknown", "down"]


def worst(*healths: Health) -> Health:
    return "down" if "down" in healths else "unknown" if "unknown" in healths else "up"


class Condition(NamedTuple):
    """How a link or a site is, and why. A problem of one that is up is a warning."""

    health: Health
    problem: str = ""


UNREPORTED = Condition("unknown")
"""Nothing is known to be wrong: the protocol does not say."""


class Device(NamedTuple):
    """A switch or a router, with the fields of the API's ``SwitchStatus``."""

    name: str
    dpid: int
    connected: bool = False
    ready: bool = False
    suspect: bool = False
    flows: int = 0
    groups: int = 0
    meters: int = 0
    problem: str = ""
    warning: str = ""
    router_id: str = ""
    policies: int = 0


class Reported(NamedTuple):
    """A policy that a router has or should have, with the fields of the API's ``PolicyStatus``.

    ``demand`` is the position of its trunk's, and ``instead`` the segments that it has been given
    if the plan's own routes do not fit.
    """

    router: str
    name: str
    target: str
    color: int
    labels: tuple[int, ...]
    planned_labels: tuple[int, ...]
    state: str
    problem: str = ""
    ours: bool = True
    connection: str = ""
    demand: int | None = None
    instead: tuple[int, ...] = ()


class Counters(NamedTuple):
    """What has been sent over a link."""

    packets: int
    bytes: int
    dropped: int


class Offered(NamedTuple):
    """What has entered at one node, before policing, in the ``seconds`` that were counted.

    ``counts`` has a row for each of the first ``trunks``: its packets, its bytes, and the bytes of
    its connections alone. Two readings can be compared if their ``trunks`` are one object.
    """

    trunks: list[DemandKey]
    counts: Ints
    seconds: float
    fresh: bool
    """False if the node could not be read this time."""


@dataclass
class Outcome:
    """What a request did to the switches."""

    tally: Tally = field(default_factory=Counter)
    replanned: bool = False
    warnings: list[str] = field(default_factory=list)


class Change(Protocol):
    """Compiled rules, to replace those of the plan or of one connection. Use it in a ``with``.

    At its end the rules that are left unused, the old or after a failure the new, drain and go.
    """

    @property
    def numbers(self) -> Numbering: ...

    @property
    def old_numbers(self) -> Numbering: ...

    @property
    def sent(self) -> Tally: ...

    def __enter__(self) -> Self: ...
    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None: ...

    def preview(self) -> Tally:
        """What the change would send, the deletions after it included."""

    def clashes(self) -> bool:
        """Whether it claims packets that another connection has."""

    def make(self) -> None:
        """Lay the new paths, which no packet takes yet. May raise ``SilentError``."""

    def move(self) -> None:
        """Steer packets into the new paths, or raise and leave them on the old."""


class DataPlane(Protocol):
    """Switches or routers. The methods down to ``counters`` are reads, which wait for no change."""

    @property
    def encodings(self) -> Mapping[str, str]:
        """Each name that a client may give, and the encoding that it stands for here."""

    @property
    def classifies(self) -> bool:
        """Whether it says which packets take a path. Without that, sites and matches are moot."""

    @property
    def labels(self) -> int: ...

    @property
    def edits(self) -> Tally:
        """Every edit since the start."""

    @property
    def uncounted(self) -> str:
        """Why it has no counters, or ``""`` if it has."""

    def devices(self, layout: Layout | None) -> list[Device]: ...

    def policies(self) -> list[Reported]: ...

    def links(self, layout: Layout, only: Iterable[int] | None = None) -> list[Condition]:
        """By link id, or for ``only`` these."""

    def site(self, layout: Layout, site: Site) -> Condition: ...

    def in_doubt(self, layout: Layout) -> frozenset[str]:
        """The nodes that cannot be heard, but are not yet taken to be down."""

    def settled(self) -> bool:
        """Whether nothing is left to read, check or delete."""

    def counters(self, layout: Layout) -> dict[int, Counters]:
        """By link, for the switches that answer."""

    def offered(self, layout: Layout, wanted: Wanted, *, timed: bool) -> dict[str, Offered]:
        """By node; one call at a time. If ``timed``, it waits for counters that lag."""

    def absent(self, dpids: Mapping[str, int]) -> list[str]:
        """A sentence for each of these nodes that cannot take rules now."""

    def check(self, intent: Intent, wait_s: float, wanted: Wanted, *, is_new: bool) -> list[str]:
        """Raise unless the network is as the intent has it. Returns warnings."""

    def caveats(self, intent: Intent) -> list[str]:
        """What the network does not do of an intent, or would not."""

    def expect(self, scenario: Scenario) -> None:
        """A plan for this scenario may follow."""

    def check_ingress(self, layout: Layout, node: str) -> None:
        """Raise if a connection cannot enter at this node."""

    def discover(self, scenario: Scenario, wait_s: float, wanted: Wanted) -> Inventory: ...

    def audit(self, wanted: Wanted) -> Outcome:
        """Read every switch again, and undo whatever was done behind our back."""

    def tidy(self) -> None:
        """Delete what has drained, and retry the repairs that were refused."""

    def hurry(self) -> AbstractContextManager[None]:
        """Meanwhile packets are being lost, so no change waits for a switch that lags."""

    # The caller of the rest holds the state's lock.

    def compile(self, intent: Intent, *, applying: bool = False) -> Change:
        """An apply needs every switch. Any other change leaves out those that are away."""

    def compile_connection(self, intent: Intent, connection: Connection) -> Change: ...

    def remove_connection(self, name: str) -> None:
        """Cannot fail: what a switch does not delete now, the next audit will."""

    def adopt(
        self,
        intent: Intent,
        numbers: Numbering,
        connections: Sequence[tuple[Connection, Numbering]],
    ) -> None:
        """Want the rules from before a restart, with their numbers, so that none has to change."""
