"""The PCE against FRR's pathd. What it reports is checked, and no label is forwarded."""

import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import routefw
from routefw import Demand, Network, Plan, Route, Scenario, Trunk
from routefw_emulation.backends.controller import ControllerProcess
from routefw_emulation.backends.frr.lab import Lab
from routefw_emulation.sandbox import wait_until
from tests.manual import blocks, exchanges, shows

pytestmark = pytest.mark.frr

PAGE = Path(__file__).parents[3] / "docs" / "how-to" / "pce.md"
DIAMOND = Network.duplex((a, b, 100.0) for a, b in ("AB", "BD", "AC", "CD"))
OWN_POLICIES = """
  segment-list mine
   index 10 mpls label 16002
  exit
  policy color 7 endpoint 10.255.0.4
   name fixed
   candidate-path preference 10 name one explicit segment-list mine
  exit
  policy color 8 endpoint 10.255.0.4
   name asked
   candidate-path preference 10 name one dynamic
    bandwidth 125000
   exit
  exit
"""


def connect(lab, node, *, timeout_s=120):
    """Configure a router as the manual says."""
    text = next(text for _, title, text in blocks(PAGE) if title == "frr.conf")
    text = text.replace("192.0.2.1", lab.controller_address).replace("120", str(timeout_s))
    text = text.replace("10.255.0.1", lab.inventory.routers[node].router_id)
    lab.routers[node].configure("pathd", text.splitlines())


def received(router):
    """How many edits and replies pathd has counted in its session."""
    text = router.ask("pathd", "show sr-te pcep session")
    counts = dict(re.findall(r"Message (Initiate|Update|PcRep): +\d+ +(\d+)", text))
    assert len(counts) == 3, text
    return {kind: int(count) for kind, count in counts.items() if int(count)}


def test_pathd_holds_the_plan_through_changes_and_restarts_of_either_side():
    # The direct link from A to D is too heavy for the IGP, so only its own SID leads over it.
    cables = Network.duplex((a, b, 100.0) for a, b in ("AB", "BD", "AC", "CD", "AD"))
    links = [replace(link, weight=5.0 if link.id > 7 else 1.0) for link in cables.links]
    network = Network(tuple(sorted(cables.nodes, key=lambda node: node.name)), tuple(links))
    with Lab(Scenario(network), igp="isis", pathd=True) as lab:
        a, d = lab.routers["A"], lab.routers["D"]
        demands = Demand("A", "D", 10), Demand("D", "A", 10), Demand("A", "B", 10)
        scenario = Scenario(network, demands, inventory=lab.inventory)
        routes = [Route((0, 2))], [Route((9,))], [Route((0,))]
        first = Plan(scenario, list(map(Trunk, demands, routes)), method="shortest-path")
        second = routefw.plan(scenario.replace(demands=demands[:2]), "ecmp")
        direct = lab.inventory.interfaces[9].adjacency_sid
        own = {"fixed-one": [16002], "asked-one": [16002, 16004]}
        of_first = {**own, "A→D": [16002, 16004], "D→A": [direct], "A→B": [16002]}
        of_second = {**own, "A→D": [16004], "D→A": [16001]}

        flags = "--pcep", f"{lab.controller_address}:4189", "--insecure", "--settle", "0"
        process = ControllerProcess(lab.sandbox, [], flags)
        client = process.connect()
        ready = json.loads((lab.sandbox.folder / "controller.json").read_text())
        assert (ready["pcep"], ready["openflow"]) == (flags[1], process.openflow)
        a.configure("pathd", ["segment-routing", " traffic-eng", *OWN_POLICIES.splitlines()[1:]])
        connect(lab, "A")
        connect(lab, "D", timeout_s=1)

        def stacks():
            status = process.connect().status()
            return status.settled and {p.trunk or p.name: p.labels for p in status.policies}

        def await_stacks(wanted):
            wait_until(lambda: stacks() == wanted, f"the routers to report {wanted}", 60)

        assert client.apply(first, wait_s=60).added == 3
        await_stacks(of_first)
        (booked,) = client.status().connections
        assert (booked.effective_mbps, booked.links) == (1, [0, 2])
        assert client.apply(first).messages_sent == client.audit().messages_sent == 0
        assert (received(a), received(d)) == ({"Initiate": 2, "PcRep": 1}, {"Initiate": 1})

        change = client.apply(second)
        assert (change.added, change.changed, change.removed) == (0, 2, 1)
        await_stacks(of_second)
        client.roll_back()
        await_stacks(of_first)

        # The IGP knows nothing of a drain, so each stack has to spell its way round the link.
        assert client.drain("B,D").replanned
        round_it = {"A→D": [16003, 16004], "D→A": [16003, 16001], "asked-one": [16003, 16004]}
        await_stacks(of_first | round_it)
        client.restore("B,D")
        await_stacks(of_first := of_first | {"asked-one": [16003, 16004]})

        # D drops its path while the controller is away, and asks for it. A needs nothing.
        process.kill()
        wait_until(lambda: "undefined" in d.ask("pathd", "show sr-te policy detail"), "a timeout")
        process.start()
        await_stacks(of_first)
        assert (received(a), received(d)) == ({}, {"PcRep": 1})

        a.restart("pathd")
        wait_until(lambda: stacks() != of_first, "the session to end")
        await_stacks(of_first)
        assert received(a) == {"Initiate": 2, "PcRep": 1} and received(d) == {"PcRep": 1}
        client = process.connect()
        assert [connection.id for connection in client.status().connections] == [booked.id]

        # More than pathd can read at once, and with names of the length that kills it.
        many = [Demand("A", "D", 0.01, vpn=f"v{number}") for number in range(600)]
        assert client.apply(routefw.plan(scenario.replace(demands=many), "ecmp")).added == 600
        assert client.roll_back().removed == 600

        client.release(booked.id)
        await_stacks(of_first | {"asked-one": []})
        assert "Traceback" not in (lab.sandbox.folder / "controller.log").read_text()


def test_the_manual_leads_from_running_routers_to_an_applied_plan():
    nodes = tuple(sorted(DIAMOND.nodes, key=lambda node: node.name))
    with Lab(Scenario(Network(nodes, DIAMOND.links)), igp="isis", pathd=True) as lab:
        sandbox, folder = lab.sandbox, lab.sandbox.folder
        programs = [str(Path(sys.executable).parent), sandbox.environment["PATH"]]
        sandbox.environment["PATH"] = os.pathsep.join(programs)
        for language, title, text in blocks(PAGE):
            words = shlex.split(text.replace("192.0.2.1", lab.controller_address))
            if title == "frr.conf":
                for node in lab.routers:
                    connect(lab, node)
            elif title:
                (folder / title).write_text(text)
            elif language == "sh" and words[0] == "vtysh":
                (folder / words[-1]).write_text(lab.routers["A"].run(*words[:-2]))
            elif language == "sh":
                sandbox.spawn(*words, cwd=folder, log="serve.log")
                wait_until(lambda: "serving" in (folder / "serve.log").read_text(), "the PCE")
            elif language == "console":
                for command, shown in exchanges(text):
                    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
                    child = sandbox.spawn("routefw", *command, cwd=folder, **streams)
                    printed, _ = child.communicate(timeout=120)
                    print("$", *command, "\n" + printed)
                    assert shows(shown, printed), printed
        assert "routefw-1001-10.255.0.4" in lab.routers["A"].vtysh("show sr-te policy")
