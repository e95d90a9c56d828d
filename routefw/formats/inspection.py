"""What was read from an input, and what was assumed."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np

from routefw.formats.loading import load
from routefw.formats.networks.graph import join_names
from routefw.formats.text.units import format_duration, format_rate
from routefw.model import MatrixSeries, Scenario, Table
from routefw.model.arrays import sums
from routefw.model.result import Displayed


def inspect(source: Any, **options: Any) -> "Inspection":
    """Read anything that ``load`` does, with its ``options``, and summarise it."""
    return Inspection(load(source, **options))


@dataclass(frozen=True)
class Inspection(Displayed):
    scenario: Scenario

    def to_json(self) -> dict[str, Any]:
        scenario, network = self.scenario, self.scenario.network
        demands, series, parts = scenario.demand_arrays, scenario.series, self._parts
        part_of = np.unique([parts[name] for name in network.index], return_inverse=True)[1]
        capacities = network.capacities_mbps.tolist()
        pairs = {(link.source, link.target) for link in network.links}
        return {
            "name": scenario.name,
            "nodes": len(network.nodes),
            "links": len(network.links),
            "demands": len(demands),
            "total_demand_mbps": scenario.total_demand_mbps,
            "one_way_links": sum(link.reverse is None for link in network.links),
            "parallel_links": len(network.links) - len(pairs),
            "components": len(set(self._parts.values())),
            "disconnected_demands": int(
                (part_of[demands.sources] != part_of[demands.targets]).sum()
            ),
            "capacity_mbps": {
                summary.__name__: summary(capacities) if capacities else None
                for summary in (min, median, max)
            },
            "services": self._services(),
            "vpns": len(np.unique(demands.vpns[demands.vpns >= 0])),
            "time_varying_demands": sum(map(bool, demands.profiles)),
            "matrices": len(series) if series else 1,
            "series": self._series(series) if series else None,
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
        if series := facts["series"]:
            step, busiest = format_duration(series["step_s"]), series["busiest_matrix"]
            span = f"{step} apart, from {series['first']} to {series['last']}"
            summary[-1] = ("Total demand (mean)", format_rate(series["mean_total_mbps"]))
            summary += [
                ("Matrices", f"{facts['matrices']:,}, {span}"),
                ("Busiest matrix", f"{busiest}, with {format_rate(series['peak_total_mbps'])}"),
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
        return (
            asdict(link) | {"srlgs": join_names(link.srlgs), "tags": join_names(link.tags)}
            for link in links
        )

    def _series(self, series: MatrixSeries) -> dict[str, Any]:
        totals_mbps = series.factors @ self.scenario.demand_arrays.mbps
        return {
            "first": series.label(0),
            "last": series.label(-1),
            "step_s": series.step_s,
            "times_s": series.times_s.tolist(),
            "mean_total_mbps": float(totals_mbps.mean()),
            "peak_total_mbps": float(totals_mbps.max()),
            "busiest_matrix": int(totals_mbps.argmax()),
        }

    def _services(self) -> list[dict[str, Any]]:
        demands, size = self.scenario.demand_arrays, len(self.scenario.services)
        counts = np.bincount(demands.services, minlength=size).tolist()
        totals = sums(demands.services, demands.mbps, size).tolist()
        return [
            {
                "name": service.name,
                "class": "best effort" if service.best_effort else "QoS",
                "call_mbps": service.calls.effective_mbps if service.calls else None,
                "demands": count,
                "total_demand_mbps": total_mbps,
            }
            for service, count, total_mbps in zip(
                self.scenario.services, counts, totals, strict=True
            )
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
