"""The controller's resident size after 100,000 admissions and releases, against that after 20,000.

Each request has an id, and 500 connections are in progress throughout. The other rows time
``ApplyPlan`` on empty switches, all in one ``ovs-vswitchd``.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import routefw
from benchmarks import Row, corpus
from benchmarks.bench_controller import PAIRS, controller, ring_plan, seconds
from routefw import Plan, Request

IN_PROGRESS = 500


def run() -> Iterator[Row]:
    yield memory()
    graph = corpus() / "repetita" / "Geant2012.graph"
    geant = routefw.load(graph, demands=graph.with_suffix(".0000.demands"))
    yield install("Geant2012 by `ecmp`", routefw.plan(geant, "ecmp"))
    yield install("`example:vpn` by `vpn-te`", routefw.plan(routefw.load("example:vpn"), "vpn-te"))


def resident_mib(pid: int) -> float:
    (kib,) = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) / 1024


def memory() -> Row:
    plan, sizes = ring_plan(), {}
    with controller(plan.scenario) as (client, pid):
        client.apply(plan)
        for number in range(100_000 + IN_PROGRESS):
            request = Request(*PAIRS[number % len(PAIRS)], 1.0, 1.0)
            if not client.admit(str(number), request, request_id=f"admit {number}").admitted:
                raise SystemExit(f"connection {number} was refused")
            if (oldest := number - IN_PROGRESS) >= 0:
                client.release(str(oldest), request_id=f"release {oldest}")
            if oldest + 1 in (20_000, 100_000):
                sizes[oldest + 1] = resident_mib(pid)
    early, late = sizes.values()
    return Row(
        "Memory after 100,000 admissions and releases",
        f"{late:.1f} MiB",
        f"{early:.1f} MiB (after 20,000)",
        f"{late / early:.3f}×",
        "flat: at most 1.02×",
        late <= 1.02 * early,
    )


def install(what: str, plan: Plan) -> Row:
    with controller(plan.scenario) as (client, _):
        taken_s = seconds(lambda: client.apply(plan))
        entries = sum(switch.flows + switch.groups for switch in client.status(brief=True).switches)
    size = f"{len(plan.trunks):,} trunks, {entries:,} rules"
    return Row(f"Install {what} ({size})", f"{taken_s:.1f} s", "", "", "", None)
