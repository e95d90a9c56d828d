"""What was read from an input, and what was assumed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from statistics import median
from typing import Any

from routefw.formats.loading import load
from routefw.formats.networks.graph import join_names
from routefw.formats.text.units import format_rate
from routefw.model import Scenario, Table


def inspect(source: Any, **options: Any) -> "Inspection":
    """Read anything that ``load`` does, with its ``options``, and summarise it."""
    return Inspection(load(source, **options))


@dataclass(frozen=True)
class Inspection:
    scenario: Scenario

    def to_json(self) -> dict[str, Any]:
        scenario, network = self.scenario, self.scenario.network
        capacities = network.capacities_mbps.tolist()
        pairs = {(link.source, link.target) for link in network.links}
        return {
            "name": scenario.name,
            "nodes": len(network.nodes),
            "links": len(network.links),
            "demands": len(scenario.demands),
            "total_demand_mbps": scenario.total_demand_mbps,
            "one_way_links": sum(link.reverse is None for link in network.links),
            "parallel_links": len(network.links) - len(pairs),
            "components": len(set(self._parts.values())),
            "disconnected_demands": sum(
                self._parts[demand.source] != self._parts[demand.target]
                for demand in scenario.demands
            ),
            "capacity_mbps": {
                summary.__name__: summary(capacities) if capacities else None
                for summary in (min, median, max)
            },
            "services": self._services(),
            "vpns": len({demand.vpn for demand in scenario.demands} - {None}),
            "time_varying_demands": sum(demand.profile is not None for demand in scenario.demands),
            "sites": len(scenario.inventory.sites) if scenario.inventory else 0,
            "faults": [fault.name for fault in scenario.faults],
            "node_names": list(network.index),
            "assumptions": list(scenario.assumptions),
        }

    def tables(self) -> list[Table]:
        facts = self.to_json()
        capacities = [format_rate(mbps) for mbps in facts["capacity_mbps"].values() if mbps]
        summary = [
            ("Nodes", facts["nodes"]),
            ("Links (directed)", facts["links"]),
            ("Capacity (least, median, most)", ", ".join(capacities)),
            ("Demands", facts["demands"]),
            ("Total demand", format_rate(facts["total_demand_mbps"])),
        ]
        unusual = [
            ("One-way links", facts["one_way_links"]),
            ("Parallel links", facts["parallel_links"]),
            ("Disconnected parts", facts["components"] if facts["components"] > 1 else 0),
            ("Demands between parts", facts["disconnected_demands"]),
            ("VPNs", facts["vpns"]),
            ("Time-varying demands", facts["time_varying_demands"]),
            ("Sites", facts["sites"]),
            ("Faults", ", ".join(facts["faults"])),
        ]
        tables = [Table(facts["name"], ("Read", ""), summary + [row for row in unusual if row[1]])]
        if len(self.scenario.services) > 1 or self.scenario.services[0].calls:
            columns = ("Service", "Class", "Call, Mbit/s", "Demands", "Total, Mbit/s")
            tables.append(Table("", columns, [list(row.values()) for row in facts["services"]]))
        if facts["assumptions"]:
            tables.append(Table("", ("Assumed",), [(note,) for note in facts["assumptions"]]))
        return tables

    def rows(self) -> Iterable[Mapping[str, Any]]:
        """The links."""
        links = self.scenario.network.links
        return (asdict(link) | {"srlgs": join_names(link.srlgs)} for link in links)

    def _services(self) -> list[dict[str, Any]]:
        counts: Counter[str] = Counter()
        totals = dict.fromkeys((service.name for service in self.scenario.services), 0.0)
        for demand in self.scenario.demands:
            counts[demand.service] += 1
            totals[demand.service] += demand.mbps
        return [
            {
                "name": service.name,
                "class": "best effort" if service.best_effort else "QoS",
                "call_mbps": service.calls.effective_mbps if service.calls else None,
                "demands": counts[service.name],
                "total_demand_mbps": totals[service.name],
            }
            for service in self.scenario.services
        ]

    @cached_property
    def _parts(self) -> Mapping[str, str]:
        """For each node, a node that stands for its connected part. Directions are ignored."""
        neighbours: dict[str, list[str]] = {name: [] for name in self.scenario.network.index}
        for link in self.scenario.network.links:
            neighbours[link.source].append(link.target)
            neighbours[link.target].append(link.source)
        parts: dict[str, str] = {}
        for root in neighbours:
            pending = [root]
            while pending:
                if (node := pending.pop()) not in parts:
                    parts[node] = root
                    pending += neighbours[node]
        return parts
