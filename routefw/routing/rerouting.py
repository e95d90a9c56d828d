"""The way round a failure, for a method without ``update_paths``."""

from collections.abc import Set
from dataclasses import replace

from routefw.model import Plan, Trunk
from routefw.routing.bound import BoundMethod


def reroute(method: BoundMethod, applied: Plan, down: Set[int]) -> Plan:
    """The plan to follow while some links are down; ``applied`` itself if that will do.

    A plan with backups stands for as long as every trunk has a live route. Otherwise the method
    plans on the links that are left. Protected trunks still stay on their backups, and a trunk
    with no way round keeps its routes, so that it returns the moment its link does.
    """
    protected = any(trunk.backups for trunk in applied.trunks)
    if not down or (protected and not any(is_stranded(t, down) for t in applied.trunks)):
        return applied
    rerouted = method.compute_plan_without(applied.scenario, down)

    def stays(trunk: Trunk) -> bool:
        if is_stranded(trunk, down):
            return trunk.demand.key not in rerouted.trunk_index
        return bool(trunk.backups)

    kept = {trunk.demand.key: trunk for trunk in applied.trunks if stays(trunk)}
    return replace(
        rerouted,
        trunks=tuple({**rerouted.trunk_index, **kept}.values()),
        unrouted=tuple(entry for entry in rerouted.unrouted if entry.demand.key not in kept),
    )


def is_stranded(trunk: Trunk, down: Set[int]) -> bool:
    """Whether every route that could carry a trunk's traffic is cut."""
    usable = (route for route in trunk.routes if route.share or route.role != "primary")
    return not any(down.isdisjoint(route.links) for route in usable)
