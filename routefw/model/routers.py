"""What the IGP knows a router and its interfaces by.

These values end up in routers' configurations, so each is checked when it is made.
"""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface
from typing import Literal

from routefw.model.errors import InputError

Igp = Literal["ospf", "isis"]

FIRST_LABEL, LAST_LABEL = 16, 2**20 - 1
DEFAULT_SRGB = (16_000, 23_999)
_INTERFACE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:/+-]{0,63}")


@dataclass(frozen=True, slots=True)
class IgpRouter:
    """A router. Its node SID is ``sid_index`` into the ``srgb``, first label to last, of whichever
    router reads it. ``address`` is where its PCEP session comes from, if not from ``router_id``.
    """

    router_id: str
    sid_index: int | None = None
    srgb: tuple[int, int] = DEFAULT_SRGB
    max_stack_depth: int | None = None
    address: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "srgb", tuple(self.srgb))
        _require_address(self.router_id, IPv4Address, "a router id")
        if self.address is not None:
            _require_address(self.address, IPv4Address, "a router's address")
        _require_within(self.srgb[0], FIRST_LABEL, LAST_LABEL, "the first label of an SRGB")
        _require_within(self.srgb[1], self.srgb[0], LAST_LABEL, "the last label of this SRGB")
        _require_within(self.sid_index, 0, LAST_LABEL, "a SID index")
        _require_within(self.max_stack_depth, 1, 255, "a stack depth")

    def label_for(self, other: "IgpRouter") -> int | None:
        """The label that this router reads as ``other``'s node SID, if there is one."""
        first, last = self.srgb
        if other.sid_index is None or first + other.sid_index > last:
            return None
        return first + other.sid_index


@dataclass(frozen=True, slots=True)
class Interface:
    """Where a link leaves its router. ``address`` may have a prefix length, and
    ``adjacency_sid`` is the label that sends a packet over this link.
    """

    name: str | None = None
    address: str | None = None
    adjacency_sid: int | None = None

    def __post_init__(self) -> None:
        if self.name is not None and not _INTERFACE_NAME.fullmatch(self.name):
            raise InputError(
                f"{self.name!r:.70} is not an interface name, such as eth0: "
                "it may hold only letters, digits and _ . : / + -"
            )
        if self.address is not None:
            _require_address(self.address, IPv4Interface, "an interface's address")
        _require_within(self.adjacency_sid, FIRST_LABEL, LAST_LABEL, "an adjacency SID")

    @property
    def ip(self) -> str | None:
        """``address`` without its prefix length."""
        return self.address and self.address.partition("/")[0]


def _require_address(text: str, kind: type[IPv4Address], what: str) -> None:
    try:
        kind(str(text))
    except ValueError:
        raise InputError(f"{what} must be of the form 10.0.0.1, not {text!r:.40}") from None


def _require_within(number: int | None, least: int, most: int, what: str) -> None:
    if number is not None and not (least <= number <= most and number == int(number)):
        raise InputError(f"{what} must be from {least} to {most}, not {number}")
