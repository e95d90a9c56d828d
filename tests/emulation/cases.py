"""Small scenarios for the harness, and ways to break them behind the controller's back."""

import os
import re

import pytest

from routefw import Demand, Network, Plan, Route, Scenario, Trunk

FULL = bool(os.environ.get("ROUTEFW_FULL"))
"""Set by ``scripts/validate``: the tests that CI runs short then run at their full length."""

BACKENDS = [
    pytest.param("rootless", marks=pytest.mark.openvswitch),
    pytest.param("mininet", marks=pytest.mark.mininet),
]


def ring(capacity_mbps=10.0):
    """A to D by B and C (links 0, 2, 4), or by E and F (links 6, 8, 10)."""
    return Network.duplex((a, b, capacity_mbps) for a, b in ("AB", "BC", "CD", "AE", "EF", "FD"))


UPPER, LOWER = (0, 2, 4), (6, 8, 10)


def both_ways(**fields):
    return Scenario(ring(), [Demand("A", "D", 4.0), Demand("D", "A", 2.0)], **fields)


def protected_plan():
    demand = Demand("A", "D", 4.0, duplex=True)
    trunk = Trunk(demand, (Route(UPPER), Route(LOWER, "backup")))
    return Plan(Scenario(ring(), [demand]), (trunk,), method="shortest-path")


def failed(result):
    return {check.name for check in result.checks if check.status == "failed"}


def port(bed, link):
    return bed.wiring.ends[link][0].number


def rewrite(bed, node, kind, pattern, replacement):
    """Edit a switch's ``flows`` or ``groups`` with a regular expression."""
    bridge, edited = bed.bridge(node), 0
    for line in bed.ovs.ofctl("--no-stats", "--no-names", f"dump-{kind}", bridge).splitlines():
        new = re.sub(pattern, replacement, line.strip(), count=1)
        if new != line.strip():
            bed.ovs.ofctl("add-flow" if kind == "flows" else "mod-group", bridge, new)
            edited += 1
    assert edited, f"no rule of {node} matches {pattern}"


def bypass(bed, path, match="tcp"):
    """Carry the packets of a path's first host along it, unlabelled and unmetered."""
    arrival = 1
    for link in path:
        near, far = bed.wiring.ends[link]
        rule = f"priority=60000,in_port={arrival},{match},actions=output:{near.number}"
        bed.ovs.ofctl("add-flow", near.bridge, rule)
        arrival = far.number
