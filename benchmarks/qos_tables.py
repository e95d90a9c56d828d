"""Recomputes the result tables in docs/methods/be-friendly.md and docs/methods/mor-s2.md.

python -m benchmarks.qos_tables [be-friendly | mor-s2]
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import routefw
from routefw import Network, Plan, Scenario
from routefw.plugins.mor_s2.problem import compensated

PAGES = Path(__file__).parent.parent / "docs" / "methods"

FRACTIONS = (0.2, 0.4, 0.5, 0.6, 0.7)
REFERENCE_BLOCKING = {
    "usnet-r1": (0.037, 0.071, 0.100, 0.137, 0.188),
    "usnet-r1-2": (0.020, 0.029, 0.047, 0.075, 0.120),
    "usnet": (0.019, 0.019, 0.020, 0.040, 0.073),
}
REFERENCE_UNPROTECTED = 0.021
QOS_SERVICES = ("video", "premium-data", "voice")
NODE_ORDERS = 24
# The paper's section 5.1 and Tables 1 and 2, at α = 0. Blocking and traffic are by QoS service.
PAPER_BOUND, PAPER_INITIAL, PAPER_FINAL = 65156.00, 54803.69, 64330.56
PAPER_BLOCKING, PAPER_TRAFFIC = (0.135, 0.0159, 0.00489), (0.1, 0.25, 0.4)


def be_friendly() -> Iterator[str]:
    rows = []
    for example, references in REFERENCE_BLOCKING.items():
        for fraction, reference in zip(FRACTIONS, references, strict=True):
            rows.append(_usnet_row(example, reference, protected_fraction=fraction))
    unprotected = {"protected_fraction": 0, "best_effort_cost": "none"}
    rows.append(_usnet_row("usnet", REFERENCE_UNPROTECTED, **unprotected))
    yield from _table(
        ["Example", "F/C", "QoS blocking", "Reference", "Best-effort delay, ms"], rows
    )


def _usnet_row(example: str, reference: float, **options: Any) -> list[str]:
    scenario = routefw.load(f"example:{example}")
    run = routefw.simulate(
        scenario, "be-friendly", options=options, requests=250_000, replications=1
    )
    delay_s = run.to_json()["best_effort"]["delay_s"]["mean"]
    blocking = f"{run.blocking.mean:.4f} ± {run.blocking.ci95:.4f}"
    fraction = str(options["protected_fraction"] or "0, no tie-break")
    return [f"`{example}`", fraction, blocking, f"{reference:.3f}", f"{delay_s * 1e3:.3f}"]


def mor_s2() -> Iterator[str]:
    yield from _beside_the_paper()
    for alpha in (0, 0.5, 1):
        scenario = _compensated(routefw.load("example:eight-node"), alpha)
        alone, full = (
            routefw.plan(scenario, "mor-s2", options={"local_search": search})
            for search in (False, True)
        )
        bound = full.metrics["qos_revenue_bound"]
        columns = {
            "Initial": _cells(full.metrics["initial"], bound),
            "Heuristic": _cells(alone.metrics, bound),
            "Heuristic, simulated": _cells(_simulated(alone), bound),
            "With search": _cells(full.metrics, bound),
            "With search, simulated": _cells(_simulated(full), bound),
        }
        rows = [[name, *(cells[name] for cells in columns.values())] for name in columns["Initial"]]
        yield from _table([f"α = {alpha}, bound {bound:.1f}", *columns], rows)


def _beside_the_paper() -> Iterator[str]:
    """Shares of the offered QoS revenue at α = 0. Ours range over orders of the nodes."""
    scenario, rng = routefw.load("example:eight-node"), np.random.default_rng(0)
    nodes, links = scenario.network.nodes, scenario.network.links
    orders = [range(len(nodes)), *(rng.permutation(len(nodes)) for _ in range(NODE_ORDERS - 1))]
    shares = []
    for order in orders:
        network = Network(tuple(nodes[position] for position in order), links)
        reordered = Scenario(network, scenario.demands, scenario.services)
        found = routefw.plan(reordered, "mor-s2", options={"local_search": False}).metrics
        revenues = found["qos_revenue_bound"], found["initial"]["qos_revenue"], found["qos_revenue"]
        shares.append(np.divide(revenues, found["qos_revenue_offered"]))
    ours = [
        " to ".join(dict.fromkeys(f"{share:.1%}" for share in (min(each), max(each))))
        for each in zip(*shares, strict=True)
    ]
    offered = PAPER_FINAL / np.average(1 - np.array(PAPER_BLOCKING), weights=PAPER_TRAFFIC)
    theirs = [f"{revenue / offered:.1%}" for revenue in (PAPER_BOUND, PAPER_INITIAL, PAPER_FINAL)]
    rows = zip(("Bound", "Initial", "Heuristic"), theirs, ours, strict=True)
    header = ["Share of offered, α = 0", "Published, on M1", f"Ours, in {NODE_ORDERS} node orders"]
    yield from _table(header, list(map(list, rows)))


def _compensated(scenario: Scenario, alpha: float) -> Scenario:
    """The load that the option ``alpha`` plans for, so that the simulator is offered it too."""
    erlangs = np.array([scenario.offered_erlangs(demand) for demand in scenario.demands])
    parts = (compensated(erlangs, alpha) / erlangs).tolist()
    demands = (replace(d, mbps=d.mbps * p) for d, p in zip(scenario.demands, parts, strict=True))
    return replace(scenario, demands=tuple(demands))


def _simulated(plan: Plan) -> dict[str, Any]:
    fixed = replace(plan, update_interval_s=None)
    run = routefw.simulate(fixed, duration_s=24_000, warmup_s=3600, replications=2, workers=1)
    services = run.to_json()["services"]

    def means(field: str, names: Iterable[str] = QOS_SERVICES) -> dict[str, float]:
        return {name: services[name][field]["mean"] for name in names}

    return {
        "qos_revenue": sum(means("revenue").values()),
        "be_revenue": means("revenue", ["data"])["data"],
        "worst_qos_blocking": max(means("blocking").values()),
        "service_blocking": means("blocking"),
        "service_max_blocking": means("max_pair_blocking"),
    }


def _cells(metrics: Mapping[str, Any], bound: float) -> dict[str, str]:
    return {
        "QoS revenue": f"{metrics['qos_revenue']:.1f}",
        "… of the bound": f"{metrics['qos_revenue'] / bound:.2%}",
        "Worst QoS service blocking": f"{metrics['worst_qos_blocking']:.5f}",
        **{f"Mean blocking, {s}": f"{metrics['service_blocking'][s]:.5f}" for s in QOS_SERVICES},
        **{f"Worst flow, {s}": f"{metrics['service_max_blocking'][s]:.4f}" for s in QOS_SERVICES},
        "Best-effort revenue": f"{metrics['be_revenue']:.1f}",
    }


def _table(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    for cells in (header, ["---"] * len(header), *rows):
        yield f"| {' | '.join(cells)} |"
    yield ""


def main() -> None:
    tables = {"be-friendly": be_friendly, "mor-s2": mor_s2}
    parser = argparse.ArgumentParser("python -m benchmarks.qos_tables", description=__doc__)
    parser.add_argument("method", nargs="?", choices=tables, help="default: both")
    method = parser.parse_args().method
    for name in [method] if method else tables:
        page, text = PAGES / f"{name}.md", "\n".join(tables[name]())
        before, _, after = re.split(r"<!-- (?:end )?results -->", page.read_text())
        page.write_text(f"{before}<!-- results -->\n\n{text}\n<!-- end results -->{after}")


if __name__ == "__main__":
    main()
