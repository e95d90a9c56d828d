"""Whether the switches can take a plan. Everything here runs before the first change."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from routefw.controller.errors import quoted
from routefw.controller.intent.inventory import link_ports
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import NEXT_HOPS, TABLES, Group, Meter
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.ryu.features import Features, shelf_of
from routefw.controller.openflow.ryu.switch import Switch
from routefw.model import Site

_GROUP_USES = {
    "select": "select groups, which shares need",
    "ff": "fast-failover groups, which backups need",
    "indirect": "indirect groups, which shares under several labels need",
}


def missing_ports(
    layout: Layout, switches: Sequence[Switch], declared: Sequence[Site], warnings: list[str]
) -> Iterator[str]:
    """A site that was only assumed may lack its port: not every switch has a host."""
    core = link_ports(layout.inventory, layout.network)
    assumed = set()
    for switch in switches:
        node = layout.nodes[switch.id]
        needed = core[node] | {site.port for site in declared if site.node == node}
        for port in sorted(needed - switch.ports.keys()):
            yield f'switch "{node}" has no port {port}'
        if any(s.node == node and s.port not in switch.ports for s in layout.inventory.sites):
            assumed.add(node)
    if assumed:
        warnings.append(f"demands end at {', '.join(sorted(assumed))}, where no site is attached")


def missing_features(node: str, has: Features, rules: RuleSet, dpid: int, mpls: bool) -> list[str]:
    paths = rules.paths.get(dpid, {}).values()
    groups = [entry for entry in paths if isinstance(entry, Group)]
    lacking = [_GROUP_USES[kind] for kind in sorted({g.type for g in groups} - has.group_types)]
    if not has.weights and any(len({b.weight for b in group.buckets}) > 1 for group in groups):
        lacking.append("weights in select groups, which unequal shares need")
    steps = (action.kind for group in groups for b in group.buckets for action in b.actions)
    if not has.chaining and "group" in steps:
        lacking.append("groups that lead to groups, which shares need with a backup or two labels")
    if not has.meters and any(isinstance(entry, Meter) for entry in paths):
        lacking.append("meters, which a trunk that is admitted in part needs")
    if not has.extensions and any(key[0] == NEXT_HOPS for key in rules.paths.get(dpid, {})):
        lacking.append("Open vSwitch's multipath action, which sr needs to split traffic")
    if mpls and not has.mpls:
        lacking.append("MPLS; the flow encoding does without")
    if has.tables < len(TABLES):
        lacking.append(f"{len(TABLES)} flow tables, having {has.tables}")
    return [f'switch "{node}" lacks {feature}' for feature in lacking]


def missing_extensions(features: Mapping[str, Features]) -> list[str]:
    if plain := [node for node, has in features.items() if not has.extensions]:
        return [
            f"switch {quoted(plain)} lacks Open vSwitch's extensions: the controller answers its "
            "hosts' ARP, and the fragments of a connection with ports follow their trunk"
        ]
    return []


def missing_room(switch: Switch, rules: RuleSet) -> list[str]:
    """New entries are laid beside the old ones, so a switch needs room for both."""
    present, sizes, foreign = switch.tables or {}, switch.features.sizes, switch.foreign.counts
    new = rules.on(switch.id)
    if not sizes or len(present) + len(new) + sum(foreign.values()) <= min(sizes.values()):
        return []
    new = dict(switch.features.adapted(new, new))
    added = Counter(shelf_of(entry) for key, entry in new.items() if key not in present)
    held = Counter(map(shelf_of, present.values())) + Counter(foreign)
    problems = []
    for shelf, more in added.items():
        if shelf in sizes and held[shelf] + more > sizes[shelf]:
            what, code = f"flows in table {shelf}", "TABLE_FULL"
            if isinstance(shelf, str):
                what, code = f"{shelf} groups", "OUT_OF_GROUPS"
            problems.append(
                f"switch {switch.name} takes {sizes[shelf]:,} {what}, has {held[shelf]:,} "
                f"and needs {more:,} more ({code})"
            )
    return problems
