"""Whether the switches can take a plan. Everything here runs before the first change."""

from collections.abc import Iterator, Sequence

from routefw.controller.intent.inventory import link_ports
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import TABLES, Group
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.ryu.switch import Features, Switch
from routefw.model import Site

_GROUP_USES = {
    "select": "select groups, which shares need",
    "ff": "fast-failover groups, which backups need",
    "indirect": "indirect groups, which a VPN's shares need",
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
    used = {entry.type for entry in rules.paths.get(dpid, {}).values() if isinstance(entry, Group)}
    lacking = [_GROUP_USES[kind] for kind in sorted(used - has.group_types)]
    if mpls and not has.mpls:
        lacking.append("MPLS; the flow encoding does without")
    if has.tables < len(TABLES):
        lacking.append(f"{len(TABLES)} flow tables, having {has.tables}")
    return [f'switch "{node}" lacks {feature}' for feature in lacking]
