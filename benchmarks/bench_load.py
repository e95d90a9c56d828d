"""Emulation under load: the packet rate and the size of network that stay conclusive.

``emulate --traffic`` for 4 s with ``ecmp`` on REPETITA networks and their first matrix, less the
probes. The rate doubles on Abilene until a run does not pass, and then networks are tried at the
default rate, from the largest of the corpus down, until one does. Each is run once. Needs root.
"""

from collections.abc import Iterator

import routefw
from benchmarks import Row, corpus
from routefw_emulation import Emulation, Testbed
from routefw_emulation.load.checking import check_load
from routefw_emulation.load.timetable import Load, Timetable

RATES = 4000, 8000, 16_000, 32_000, 64_000
NETWORKS = "TataNld", "Interoute", "Uninett2010", "Geant2012"
DURATION_S = 4.0


def run() -> Iterator[Row]:
    with Testbed(_plan("Abilene"), backend="mininet") as bed:
        for rate in RATES:
            result = _under_load(bed, rate)
            yield _row(f"Abilene at {rate:,} packets a second", result)
            if not result.ok:
                break
    for name in NETWORKS:
        plan = _plan(name)
        with Testbed(plan, backend="mininet") as bed:
            result = _under_load(bed, None)
        size = f"{len(plan.scenario.network.nodes)} switches, {len(plan.arrays.trunks):,} trunks"
        yield _row(f"{name} ({size})", result)
        if result.ok:
            break


def _plan(name: str) -> routefw.Plan:
    graph, demands = (corpus() / f"repetita/{name}.{end}" for end in ("graph", "0000.demands"))
    return routefw.plan(routefw.load(graph, demands=demands), "ecmp")


def _under_load(bed: Testbed, rate: int | None) -> Emulation:
    result = Emulation(bed.plan, bed.backend.name, bed.encoding)
    check_load(bed, result, Timetable(bed.plan, (), Load(DURATION_S, rate)), {})
    return result


def _row(what: str, result: Emulation) -> Row:
    if not (traffic := result.traffic):
        return Row(what, result.verdict, "", "", "", None)
    delivered, predicted = (
        mbps / traffic.offered_mbps for mbps in (traffic.delivered_mbps, traffic.predicted_mbps)
    )
    ours = f"{result.verdict}: {delivered:.1%} delivered, {traffic.late_share:.1%} held up"
    return Row(what, ours, f"the model: {predicted:.1%}", "", "", None)
