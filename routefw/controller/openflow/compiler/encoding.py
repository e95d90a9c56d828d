"""What an encoding is: a way to make the switches follow the route that the ingress chose."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import Actions
from routefw.controller.openflow.compiler.legs import Leg, explicit_legs
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.model import Plan
from routefw.model.arrays import Ints
from routefw.routing import RoutesInForce


class Encoding(ABC):
    """It adds the rules in the core to ``rules``. ``plan`` is ``None`` for a connection."""

    uses_mpls = False
    on_delivery: Actions = ()

    def __init__(self, layout: Layout, rules: RuleSet, plan: Plan | None = None) -> None:
        self._layout = layout
        self._rules = rules
        self._plan = plan

    @classmethod
    def headroom(cls, layout: Layout) -> int:
        """The bytes that a link must take beyond a host's MTU. A VLAN tag does not count."""
        return 0

    @classmethod  # noqa: B027
    def check(cls, plan: Plan, layout: Layout) -> None:
        """Raise ``InputError`` for a plan that compiles, but not as this encoding promises."""

    def legs(self, force: RoutesInForce, demands: Ints) -> dict[int, list[Leg]]:
        """What the ingress chooses among, by demand."""
        return explicit_legs(force, demands)

    def before_choice(self, legs: Sequence[Leg]) -> Actions:
        return ()

    @abstractmethod
    def enter(self, leg: Leg, traffic_class: int, vpn: str | None, *, in_bucket: bool) -> Actions:
        """Build a leg's rules, and return the actions that put a packet on it."""

    @abstractmethod
    def vpn_id(self, dpid: int, vpn: str) -> int:
        """A VPN's value in ``metadata``, at one of its edges."""

    @abstractmethod
    def attach_vpn(self, dpid: int, vpn: str) -> None:
        """Have one of a VPN's edges know its packets when they come from the core."""
