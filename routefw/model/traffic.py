"""Services, and the demands that use them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from routefw.model.errors import InputError, require_amount
from routefw.model.names import name_nodes
from routefw.model.series import Series

DemandKey = tuple[str, str, str, str | None]
"""Source, target, service and VPN. A scenario has one demand for each."""


def way_back(key: DemandKey) -> DemandKey:
    """The key of the other direction, which a duplex demand carries too."""
    source, target, service, vpn = key
    return target, source, service, vpn


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name alone must not be taken for its letters."""
    return (names,) if isinstance(names, str) else tuple(names)


@dataclass(frozen=True, slots=True)
class Calls:
    """What one connection of a service asks for.

    ``burstiness`` is effective over mean bandwidth; each call draws it uniformly from this range.
    ``holding_cv``, the coefficient of variation, shapes the lognormal and Pareto laws.
    """

    effective_mbps: float
    holding_s: float = 180.0
    burstiness: tuple[float, float] = (1.0, 1.0)
    holding_law: Literal["exponential", "deterministic", "lognormal", "pareto"] = "exponential"
    holding_cv: float = 1.0

    def __post_init__(self) -> None:
        require_amount(self.effective_mbps, "a call's bandwidth", positive=True)
        require_amount(self.holding_s, "the holding time", positive=True)
        require_amount(self.holding_cv, "holding_cv", positive=True)
        if not 1 <= self.burstiness[0] <= self.burstiness[1] < math.inf:
            raise InputError(f"burstiness must be a range from 1 upwards, not {self.burstiness}")

    @property
    def mean_mbps(self) -> float:
        """The mean bandwidth of the average call."""
        low, high = self.burstiness
        return self.effective_mbps * (
            math.log(high / low) / (high - low) if high > low else 1 / low
        )


@dataclass(frozen=True, slots=True)
class Service:
    """A class of traffic.

    A planner reserves ``mbps / overbooking`` for a demand. A call earns ``revenue_per_mbps``
    times its effective bandwidth. Its routes should keep within ``hop_limit`` and ``max_delay_s``,
    and off every link that has one of the tags in ``avoid``.
    """

    name: str
    best_effort: bool = False
    calls: Calls | None = None
    revenue_per_mbps: float = 1.0
    hop_limit: int | None = None
    overbooking: float = 1.0
    dscp: int = 0
    avoid: tuple[str, ...] = ()
    max_delay_s: float | None = None

    def __post_init__(self) -> None:
        where = f'service "{self.name}"'
        object.__setattr__(self, "avoid", as_names(self.avoid))
        if self.max_delay_s is not None:
            require_amount(self.max_delay_s, f"{where}: the delay bound", positive=True)
        require_amount(self.revenue_per_mbps, f"{where}: revenue")
        require_amount(self.overbooking, f"{where}: overbooking", positive=True)
        if self.hop_limit is not None and self.hop_limit < 1:
            raise InputError(f"{where}: the hop limit must be 1 or more, not {self.hop_limit}")
        if not 0 <= self.dscp < 64:
            raise InputError(f"{where}: DSCP must be from 0 to 63, not {self.dscp}")

    @property
    def traffic_class(self) -> int:
        """The MPLS TC bits: the three high bits of the DSCP."""
        return self.dscp >> 3

    @property
    def connectionless(self) -> bool:
        """Best effort without calls: a steady flow that asks for no admission."""
        return self.best_effort and self.calls is None


DEFAULT_SERVICE = Service("default")


@dataclass(frozen=True, slots=True)
class Sinusoid:
    """A load of 1 + amplitude · sin(2πt / period + phase) times the demand's own."""

    amplitude: float
    period_s: float
    phase_degrees: float = 0.0

    def __post_init__(self) -> None:
        require_amount(self.period_s, "a sinusoid's period", positive=True)
        require_amount(abs(self.phase_degrees), "the size of a sinusoid's phase")
        if not 0 <= self.amplitude <= 1:
            raise InputError(f"a sinusoid's amplitude must be from 0 to 1, not {self.amplitude}")

    def factor(self, time_s: float) -> float:
        angle = math.tau * time_s / self.period_s + math.radians(self.phase_degrees)
        return 1 + self.amplitude * math.sin(angle)


@dataclass(frozen=True, slots=True)
class Demand:
    """Traffic offered from one node to another. A duplex demand holds both directions at once."""

    source: str
    target: str
    mbps: float
    service: str = DEFAULT_SERVICE.name
    vpn: str | None = None
    duplex: bool = False
    profile: Sinusoid | Series | None = None

    def __post_init__(self) -> None:
        if type(self.source) is not str or type(self.target) is not str:
            name_nodes(self, "source", "target")

    @property
    def key(self) -> DemandKey:
        return self.source, self.target, self.service, self.vpn

    @property
    def name(self) -> str:
        """The name in messages: ``A→B``, or ``A↔B (voice, VPN red)``."""
        details = [] if self.service == DEFAULT_SERVICE.name else [self.service]
        if self.vpn is not None:
            details.append(f"VPN {self.vpn}")
        ends = f"{self.source}{'↔' if self.duplex else '→'}{self.target}"
        return f"{ends} ({', '.join(details)})" if details else ends

    def mbps_at(self, time_s: float) -> float:
        return self.mbps * self.profile.factor(time_s) if self.profile else self.mbps
