"""What PCEP's messages say, as far as an SR-MPLS PCE cares.

On the wire one message may hold many reports or requests. Here each is a message of its own.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum

Labels = tuple[int, ...]
"""From the top down. A hop that is not an MPLS label is ``NO_LABEL``."""
NO_LABEL = -1


class Fault(Enum):
    """The types and values of the errors that we send."""

    INVALID_OPEN = 1, 1
    NO_OPEN = 1, 2
    UNACCEPTABLE_OPEN = 1, 3
    UNACCEPTABLE_PROPOSAL = 1, 6
    NO_KEEPALIVE = 1, 7
    UNKNOWN_MESSAGE = 2, 0
    UNSUPPORTED_OBJECT = 4, 1
    UNSUPPORTED_OBJECT_TYPE = 4, 2
    NO_RP = 6, 1
    NO_END_POINTS = 6, 3
    NO_LSP = 6, 8
    SECOND_SESSION = 9, 0
    TOO_MUCH_STATE = 19, 4
    UNSUPPORTED_SETUP_TYPE = 21, 1


class Reason(IntEnum):
    """For closing a session."""

    NONE = 1
    DEAD_TIMER = 2
    MALFORMED = 3
    UNKNOWN_MESSAGES = 5


class Metric(IntEnum):
    IGP = 1
    HOPS = 3
    DEPTH = 11
    DELAY_US = 12


@dataclass(frozen=True, slots=True)
class Open:
    """``depth`` is the most labels that a router pushes, or ``None`` if it names no limit."""

    keepalive_s: int
    dead_s: int
    session: int = 0
    updates: bool = True
    initiates: bool = True
    segments: bool = True
    depth: int | None = None


@dataclass(frozen=True, slots=True)
class Keepalive:
    pass


@dataclass(frozen=True, slots=True)
class Close:
    reason: int = Reason.NONE


@dataclass(frozen=True, slots=True)
class Error:
    """It may name the ``srp`` of our edit, or a router's ``request``; or ``propose`` timers."""

    kind: int
    value: int
    srp: int = 0
    request: int = 0
    propose: Open | None = None


@dataclass(frozen=True, slots=True)
class Constraints:
    """``bounds`` are metric types with their greatest values. ``other`` is the class of an object
    that must be obeyed, and that we cannot obey.
    """

    bytes_per_s: float = 0.0
    bounds: tuple[tuple[int, float], ...] = ()
    other: int = 0


@dataclass(frozen=True, slots=True)
class Request:
    """The ends are empty unless they are IPv4 addresses."""

    number: int
    source: str
    endpoint: str
    constraints: Constraints = Constraints()
    segments: bool = True
    duplex: bool = False


@dataclass(frozen=True, slots=True)
class Cancel:
    """The router no longer waits for the reply to this request."""

    number: int


@dataclass(frozen=True, slots=True)
class Reply:
    """No labels mean no path."""

    number: int
    labels: Labels


@dataclass(frozen=True, slots=True)
class Report:
    """A router's word on the LSP that it numbers ``lsp``. Number 0 ends its synchronization."""

    lsp: int
    name: str = ""
    endpoint: str = ""
    labels: Labels = ()
    state: int = 0
    delegated: bool = False
    removed: bool = False
    initiated: bool = False
    srp: int = 0
    constraints: Constraints = Constraints()


@dataclass(frozen=True, slots=True)
class Initiate:
    srp: int
    name: str
    source: str
    endpoint: str
    color: int
    labels: Labels


@dataclass(frozen=True, slots=True)
class Update:
    srp: int
    lsp: int
    labels: Labels


@dataclass(frozen=True, slots=True)
class Remove:
    srp: int
    lsp: int


@dataclass(frozen=True, slots=True)
class Other:
    """A message that we do not read."""

    type: int


Edit = Initiate | Update | Remove
Message = Open | Keepalive | Close | Error | Request | Cancel | Reply | Report | Edit | Other
