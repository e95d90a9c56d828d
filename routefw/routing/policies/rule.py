"""A plan's routes in force, as one policy for each direction of each trunk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from routefw.model import InputError, Inventory, Scenario
from routefw.model.arrays import Floats
from routefw.routing.failure import RoutesInForce
from routefw.routing.policies.domain import Domain
from routefw.routing.policies.nearest import Nearest
from routefw.routing.policies.ways import exact, ways_of
from routefw.routing.segments import Segments

EXACT, FIT = "sr-te", "sr-te-fit"
"""The encodings for routers: one refuses what they cannot express, and the other comes near it."""

_COLORS_PER_VPN = 1000
_NAMED = 3


class Policy(NamedTuple):
    """``labels`` are from the top down, and ``demand`` is the position of the trunk's.

    It is ``plain`` if the IGP does the same without it. ``note`` says why it departs from the plan.
    """

    source: str
    target: str
    color: int
    endpoint: str
    labels: tuple[int, ...]
    demand: int = -1
    plain: bool = False
    note: str = ""
    segments: Segments = ()

    @property
    def name(self) -> str:
        """Unique on its router, and free of users' text."""
        name = f"routefw-{self.color}-{self.endpoint}"
        # FRR 8.4 writes one byte beyond a name that comes by PCEP. If the name fills its block
        # of memory exactly, that corrupts the heap, and pathd dies.
        return name if len(name) % 8 else name.replace("-", "-0", 1)


class Policies(NamedTuple):
    policies: list[Policy]
    warnings: list[str]


def policies_of(
    force: RoutesInForce,
    inventory: Inventory,
    *,
    fit: bool = False,
    depths: Mapping[str, int] | None = None,
    weights: Floats | None = None,
) -> Policies:
    """The policies under which routers load every link as the routes in force do.

    A trunk that no one stack can express raises ``InputError``; with ``fit`` it gets the nearest.
    The routers' IGP has ``weights``, by default the plan's, and may still use the links that are
    down: no stack relies on its leaving them.
    """
    plan, scenario = force.plan, force.plan.scenario
    weights = plan.igp_weights if weights is None else weights
    domain = Domain(scenario.network, inventory, weights, depths or {})
    ways = ways_of(force, domain)
    stacks, notes = dict[int, Segments](), dict[int, str]()
    for number, way in enumerate(ways):
        if isinstance(found := exact(way, domain), str):
            notes[number] = found
        else:
            stacks[number] = found

    def sentence(number: int) -> str:
        back = "the way back of " if ways[number].back else ""
        return f"{back}trunk {scenario.demand(ways[number].demand).name} {notes[number]}"

    warnings = _left_out(force)
    if notes and not fit:
        named = "; ".join(map(sentence, list(notes)[:_NAMED]))
        more = f"; and {len(notes) - _NAMED} more" if len(notes) > _NAMED else ""
        raise InputError(
            f"{named}{more}. With --encoding {FIT}, each takes the nearest stack that fits"
        )
    if notes:
        nearest = Nearest(plan, domain, ways)
        planned = nearest.max_utilization
        for number in sorted(notes, key=lambda number: -nearest.mbps[ways[number].demand]):
            if (segments := nearest.choose(ways[number])) is None:
                raise InputError(
                    f"{sentence(number)}, and no other stack leads there on the links that it "
                    "may use. Give the router a greater depth, or the inventory more SIDs"
                )
            stacks[number] = segments
        warnings.append(
            f"{len(notes)} of {len(ways)} policies depart from the plan, for a maximum utilization "
            f"of {nearest.max_utilization:.4g} instead of {planned:.4g}. "
            f"For example, {sentence(min(notes))}"
        )
    colors, policies = colors_of(scenario), []
    for number, way in enumerate(ways):
        (source, target), segments = way.ends, stacks[number]
        ends = domain.names[source], domain.names[target]
        key = colors[way.demand], domain.routers[target].router_id
        labels, plain = domain.labels(source, segments), segments == (target,)
        note = notes.get(number, "")
        policies.append(Policy(*ends, *key, labels, way.demand, plain, note, segments))
    return Policies(policies, warnings)


def colors_of(scenario: Scenario) -> list[int]:
    """By demand: 1001 for the first service, 1002 for the second; 1000 more for each VPN."""
    demands = scenario.demand_arrays
    if len(scenario.services) >= _COLORS_PER_VPN:
        raise InputError(f"colours tell {_COLORS_PER_VPN - 1} services apart, and no more")
    ranks = {name: rank for rank, name in enumerate(sorted(demands.vpn_names), start=1)}
    vpns = np.array([*map(ranks.__getitem__, demands.vpn_names), 0])[demands.vpns]
    colors: list[int] = (_COLORS_PER_VPN * (vpns + 1) + demands.services + 1).tolist()
    return colors


def _left_out(force: RoutesInForce) -> list[str]:
    """What a plan asks for beyond paths."""
    plan, warnings = force.plan, []
    trunks = plan.arrays.trunks
    kinds = {
        "are admitted in part, which a policy does not enforce": trunks[
            plan.arrays.admitted[trunks] < 1
        ],
        "have a backup, which a policy does not hold ready": np.unique(
            force.explicit.demands[force.standby >= 0]
        ),
    }
    for what, demands in kinds.items():
        if len(demands):
            example = plan.scenario.demand(int(demands[0])).name
            warnings.append(f"{len(demands)} trunks, such as {example}, {what}")
    return warnings
