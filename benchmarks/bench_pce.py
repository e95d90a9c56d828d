"""Installing policies by PCEP.

One FRR router of a diamond gets 1,000 policies of two labels each, for as many VPNs. Ours is the
whole `apply` of the plan, until pathd has reported every stack. The baseline is `vtysh -f` with the
same policies, and the segment list that they share. Medians of 3 trials, which take turns, each on
a fresh pathd and a fresh database.
"""

import time
from collections.abc import Iterator
from statistics import median

import routefw
from benchmarks import Row
from routefw import Demand, Network, Plan, Scenario
from routefw.api import Client
from routefw.controller import Settings, serve
from routefw.routing import routes_in_force
from routefw.routing.policies import policies_of
from routefw_emulation.backends.frr.lab import Lab
from routefw_emulation.sandbox import in_network_of, wait_until

POLICIES, TRIALS, MOST = 1000, 3, 2
NETWORK = Network.duplex((a, b, 100.0) for a, b in ("AB", "BD", "AC", "CD"))
HEADING = "segment-routing", " traffic-eng"


def run() -> Iterator[Row]:
    with Lab(Scenario(NETWORK), igp="isis", pathd=True) as lab:
        demands = [Demand("A", "D", 0.01, vpn=f"v{number}") for number in range(POLICIES)]
        plan = routefw.plan(Scenario(NETWORK, demands, inventory=lab.inventory), "shortest-path")
        trials = [(by_pcep(lab, plan, n), by_vtysh(lab, plan)) for n in range(TRIALS)]
    ours_s, baseline_s = map(median, zip(*trials, strict=True))
    yield Row(
        f"Install {POLICIES:,} policies",
        f"{ours_s:.2f} s",
        f"{baseline_s:.2f} s (`vtysh -f`)",
        f"{ours_s / baseline_s:.2f}× as long",
        f"at most {MOST}×",
        ours_s <= MOST * baseline_s,
    )


def by_pcep(lab: Lab, plan: Plan, trial: int) -> float:
    folder, address = lab.sandbox.folder, lab.controller_address
    sockets = f"unix:{folder}/api.sock", f"unix:{folder}/openflow.sock"
    database, pcep = folder / f"{trial}.db", f"{address}:4189"
    settings = Settings(*sockets, database=database, insecure=True, pcep=pcep)
    server = in_network_of(lab.sandbox.namespace, lambda: serve(settings))
    with server, Client(sockets[0]) as client:
        client.load_scenario(plan.scenario)
        source = f"    source-address ip {lab.inventory.routers['A'].router_id}"
        pce = "   pce routefw", f"    address ip {address}", source, "    pce-initiated", "   exit"
        lab.routers["A"].configure(
            "pathd", [*HEADING, "  pcep", *pce, "   pcc", "    peer routefw"]
        )
        wait_until(lambda: any(s.ready for s in client.status().switches), "the session")
        started = time.perf_counter()
        client.apply(plan)
        return finish(lab, started)


def by_vtysh(lab: Lab, plan: Plan) -> float:
    policies, _ = policies_of(routes_in_force(plan), lab.inventory)
    (labels,) = {policy.labels for policy in policies}
    lines = [*HEADING, "segment-list north"]
    lines += [*(f"index {n} mpls label {label}" for n, label in enumerate(labels, 1)), "exit"]
    for policy in policies:
        lines += f"policy color {policy.color} endpoint {policy.endpoint}", f"name {policy.name}"
        lines += "candidate-path preference 100 name plan explicit segment-list north", "exit"
    (file := lab.sandbox.folder / "policies.conf").write_text("\n".join(lines) + "\n")
    started = time.perf_counter()
    lab.routers["A"].run("vtysh", "-f", file)
    return finish(lab, started)


def finish(lab: Lab, started: float) -> float:
    """Stop the clock, count the policies, and start pathd afresh."""
    seconds, router = time.perf_counter() - started, lab.routers["A"]
    assert router.ask("pathd", "show sr-te policy").count("routefw-") == POLICIES
    router.kill("pathd")
    router.start("pathd")
    router.ask("pathd", "show version")
    return seconds
