"""Every method through every command, encoding and backend, on networks that it never met.

``scripts/validate grid`` runs this. Each command must work, or refuse by name and say what to use
instead. To narrow it: ``python -m scripts.validate_grid --method ecmp --part offline``.
"""

import argparse
import io
import json
import os
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import routefw
from routefw.cli.main import main as routefw_main
from routefw_emulation import Testbed

Command = Sequence[str]

ENCODINGS = "mpls", "sr", "flow"
NETWORKS = {
    # Nothing but links and a matrix: no classes, no calls, no positions. F hangs by one cable,
    # which is too thin for its traffic.
    "bare.yaml": """
links:
  - {source: A, target: B, capacity: 100}
  - {source: B, target: C, capacity: 40}
  - {source: C, target: D, capacity: 100}
  - {source: D, target: A, capacity: 120, weight: 2}
  - {source: A, target: C, capacity: 100, weight: 2}
  - {source: D, target: F, capacity: 30}
demands:
  - {source: A, target: C, bandwidth: 70}
  - {source: C, target: A, bandwidth: 25}
  - {source: B, target: D, bandwidth: 30}
  - {source: F, target: B, bandwidth: 35}
  - {source: A, target: B, bandwidth: 20}
  - {source: D, target: C, bandwidth: 0}
""",
    # A little of everything that any method was written for, so that each meets the others'.
    "mixed.yaml": """
links:
  - {source: A, target: B, capacity: 100, delay: 2ms, srlgs: [duct]}
  - {source: A, target: B, capacity: 40, delay: 3ms}
  - {source: B, target: C, capacity: 100, delay: 1ms}
  - {source: A, target: São Paulo, capacity: 80, delay: 4ms, srlgs: [duct]}
  - {source: São Paulo, target: C, capacity: 80, delay: 2ms, cost: 3}
  - {source: C, target: "7", capacity: 60, delay: 1ms}
  - {source: "7", target: B, capacity: 60, delay: 1ms, weight: 3}
services:
  - {name: voice, dscp: 46, hop_limit: 3, calls: {bandwidth: 1M, holding: 3min}}
  - {name: business, dscp: 18, overbooking: 1.5}
  - {name: internet, best_effort: true}
demands:
  - {source: A, target: C, service: voice, erlangs: 25, duplex: true}
  - {source: "7", target: São Paulo, service: voice, erlangs: 8}
  - {source: A, target: C, service: business, vpn: bank, bandwidth: 20}
  - {source: C, target: A, service: business, vpn: bank, bandwidth: 10}
  - source: B
    target: São Paulo
    service: internet
    bandwidth: 30
    profile: {step: 6h, factors: [0.4, 0.9, 1.2, 1.5]}
""",
}
# Packets take long, so the networks share out the pairs. The flow encoding has no VPNs.
_EMULATED = {
    "bare.yaml": [
        ("mpls", "rootless"),
        ("sr", "mininet"),
        ("flow", "rootless"),
        ("flow", "mininet"),
    ],
    "mixed.yaml": [("mpls", "mininet"), ("sr", "rootless")],
}
_CHOICES = "--encoding", "--backend", "--for"
_ADVICE = re.compile(r"--[a-z]|\b(use|give|try|choose|plan with|raise|set)\b", re.IGNORECASE)


def offline(method: str, network: str) -> Iterator[Command]:
    chosen, few = (network, "--method", method), ("--requests", "300", "--replications", "1")
    yield "evaluate", "plan.json", "--load", "1.5", "--link", "B,C", "--csv", "rows.csv"
    yield "evaluate", "plan.json", "--demands", "uniform"
    yield "evaluate", "plan.json", "--availability"
    yield "evaluate", "plan.json", "--failures", "nodes"
    for reaction in ("local", "replan"):
        yield "evaluate", "plan.json", "--failures", "links", "--reaction", reaction
    yield "evaluate", "plan.json", "--fail", "B,C", "--reroute", "--report", "report.html"
    yield "plan", *chosen, "--output", "plan.npz"
    yield "diff", "baseline.json", "plan.npz"
    yield "simulate", *chosen, *few, "--workers", "1"
    yield "simulate", "plan.json", *few, "--workers", "1", "--fault", "link:B,C", "--restore"
    yield (
        "compare",
        *chosen,
        "--method",
        "ecmp" if method != "ecmp" else "cspf",
        *few,
        "--workers",
        "1",
    )
    yield "study", *chosen, "--failures", "links", "--reaction", "replan", "--workers", "0"
    for encoding in ENCODINGS:
        yield "rules", "plan.json", "--encoding", encoding
    yield "rules", "plan.json", "--for", "frr"
    yield "rules", "plan.json", "--for", "frr", "--encoding", "sr-te-fit"


def controller(method: str, network: str) -> Iterator[Command]:
    """One controller serves all the methods, so each also takes over from the one before."""
    yield "ctl", "load", network
    yield "ctl", "compute", "--method", method
    for encoding in ENCODINGS:
        yield "ctl", "apply", "--encoding", encoding
        yield "ctl", "admit", "A", "C", "--rate", "1", "--id", "call"
        for step in (("drain", "B,C"), ("status",), ("update",), ("restore", "B,C")):
            yield "ctl", *step
        yield "ctl", "release", "call"
    yield "ctl", "rollback"


def packets(method: str, network: str) -> Iterator[Command]:
    emulate, fault = ("emulate", network, "--method", method), ("--fault", "link:B,C")
    for encoding, backend in _EMULATED[network.removeprefix("half-")]:
        yield *emulate, "--encoding", encoding, "--backend", backend, *fault
    if network.endswith("mixed.yaml"):
        yield *emulate, "--backend", "rootless", "--replay", "--requests", "40"


def routers(method: str, network: str) -> Iterator[Command]:
    emulate = "emulate", network, "--method", method, "--backend", "frr", "--fault", "link:B,C"
    yield emulate
    yield *emulate, "--encoding", "sr-te-fit"


def traffic(method: str, network: str) -> Iterator[Command]:
    yield "emulate", network, "--method", method, "--traffic"


PARTS = {part.__name__: part for part in (offline, controller, packets, routers, traffic)}


def call(command: Command) -> tuple[int, str, str]:
    """Run ``routefw`` in this process. Returns its exit status, its output and its messages."""
    output, messages, status = io.StringIO(), io.StringIO(), 0
    arguments = patch.object(sys, "argv", ["routefw", *command, "--json"])
    with arguments, redirect_stdout(output), redirect_stderr(messages):
        try:
            routefw_main()
        except SystemExit as stop:
            status = int(stop.code or 0)
    return status, output.getvalue(), messages.getvalue()


def judge(method: str, command: Command) -> tuple[str, str]:
    """``works``, ``refused``, ``inconclusive`` or ``FAILED``, and why."""
    status, output, messages = call(command)
    try:
        result = json.loads(output)
    except ValueError:
        return "FAILED", f"it printed no JSON: {messages}"
    if "Traceback" in messages or "bug in routefw" in messages:
        return "FAILED", messages
    if status == 0:
        return "works", ""
    if not (error := result.get("error")):
        unmet = [check for check in result.get("checks", ()) if not check["ok"]]
        verdict = "inconclusive" if result.get("verdict") == "inconclusive" else "FAILED"
        return verdict, json.dumps(unmet or result, ensure_ascii=False)
    names = {method, *(command[at + 1] for at, word in enumerate(command) if word in _CHOICES)}
    # A refusal names a choice that was made, or the trunk or the traffic that does not fit.
    is_clear = any(name in error for name in (*names, "trunk ", "not fit")) and _ADVICE.search(
        error
    )
    return ("refused", error) if is_clear else ("FAILED", f"an unclear refusal: {error}")


class Grid:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def cell(self, method: str, network: str, command: Command) -> bool:
        verdict, why = judge(method, command)
        self.counts[verdict] += 1
        if verdict != "works":
            print(f"{verdict}: {method} on {network}: {' '.join(command)}\n    {why}", flush=True)
        return verdict == "works"

    def run(self, part: str, network: str, methods: Sequence[str]) -> None:
        """A method that refuses the traffic as too much goes on with half of it."""
        for method in methods:
            for file in (network, f"half-{network}"):
                if self.cell(
                    method, file, ("plan", file, "--method", method, "--output", "plan.json")
                ):
                    for command in PARTS[part](method, file):
                        self.cell(method, file, command)
                    break
            print(f"{part} on {network}: {method} is done", file=sys.stderr, flush=True)


@contextmanager
def serving(plan: routefw.Plan) -> Iterator[None]:
    """A controller with switches, which ``ctl`` finds by its environment."""
    with Testbed(plan, backend="rootless") as bed:
        address = f"unix:{bed.ovs.folder}/grpc.sock"
        with patch.dict(os.environ, ROUTEFW_CONTROLLER=address):
            yield


def main() -> None:
    methods = [method["name"] for method in json.loads(call(["methods"])[1])["methods"]]
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, choices in (("--method", methods), ("--part", PARTS), ("--network", NETWORKS)):
        parser.add_argument(flag, action="append", choices=choices)
    asked, grid = parser.parse_args(), Grid()
    methods = asked.method or methods
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for network in asked.network or NETWORKS:
            Path(network).write_text(NETWORKS[network], "utf-8")
            baseline = routefw.plan(routefw.load(network), "shortest-path")
            call(["convert", network, f"half-{network}", "--load", "0.5"])
            routefw.save_plan(baseline, "baseline.json")
            for part in asked.part or PARTS:
                started = time.monotonic()
                with serving(baseline) if part == "controller" else nullcontext():
                    grid.run(part, network, methods)
                print(f"{part} on {network} ({time.monotonic() - started:.0f} s)", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in grid.counts.items()))
    sys.exit(grid.counts["FAILED"] + grid.counts["inconclusive"] > 0)


if __name__ == "__main__":
    main()
