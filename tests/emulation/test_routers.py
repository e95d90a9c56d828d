"""Plans on real FRR routers."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

import routefw
from routefw import Demand, InputError, Network, Plan, Scenario, Segment
from routefw.analysis import link_loads
from routefw.controller import frr_rules
from routefw_emulation import EmulationError, Testbed, verify
from routefw_emulation.backends.frr import forwarding
from routefw_emulation.sandbox import wait_until
from tests.emulation.cases import FULL, failed
from tests.emulation.test_command import interfaces, leftovers
from tests.emulation.test_traffic_engineering import load
from tests.routers import NETWORK, ODD, SCENARIO, UNNAMED, steered

pytestmark = pytest.mark.frr

ECMP = Plan.from_weights(SCENARIO, method="ecmp")
COST = {"ospf": "ip ospf cost", "isis": "isis metric"}
PACKET_CHECKS = "delivery", "routes", "shares", "link loads", "TCP transfer"


def imported(bed, folder):
    """The network as a user would take it from these routers, with a file to name them."""
    network = bed.routers.lab.network
    (folder / "ted.json").write_text(bed.routers.lab.database())
    names = [{"node": n, "router_id": r.router_id} for n, r in bed.inventory.routers.items()]
    (folder / "names.json").write_text(json.dumps({"routers": names}))
    found = routefw.load(folder / "ted.json", routers=folder / "names.json", demands="none")
    assert list(found.network.index) == list(network.index)
    return found


def change_a_cost(bed, link, cost):
    """As an operator would, and without telling the harness."""
    lab, source = bed.routers.lab, bed.wiring.network.links[link].source
    before, name = forwarding.in_kernel(lab, source), bed.inventory.interfaces[link].name
    lab.routers[source].vtysh("configure", f"interface {name}", f"{COST[lab.igp]} {cost}")
    wait_until(lambda: forwarding.in_kernel(lab, source) != before, "the routes to change")


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_routers_forward_as_the_model_does_until_a_cost_is_changed(tmp_path, igp):
    with Testbed(ECMP, backend="frr", igp=igp) as bed:
        found = imported(bed, tmp_path)
        assert (found.network, found.inventory.igp) == (NETWORK, igp)
        assert found.inventory.routers == SCENARIO.inventory.routers
        sids = [[each.adjacency_sid for each in x.inventory.interfaces] for x in (found, bed)]
        assert sids[0] == sids[1]

        weights = NETWORK.weights.copy()
        weights[12] = 21  # A third way from A to E.
        demands = *SCENARIO.demands, Demand("A", "B", 1.0, duplex=True)
        bed.apply(Plan.from_weights(SCENARIO.replace(demands=demands), weights))
        assert bed.probe("B", "A").links == (1,)
        result = verify(bed, faults=["link:B,D"], packets=1200)
        assert result.ok, result.problems
        for name in (*PACKET_CHECKS, "TE database", "kernel routes: link:B,D", "routes: link:B,D"):
            assert result.check(name).ok
        assert result.loads.planned[12] == pytest.approx(40 / 3)

        change_a_cost(bed, 0, 11)
        result = verify(bed, packets=1200)
        assert failed(result) == {"configuration", "kernel routes", "shares", "link loads"}
        assert f'lacks "interface eth2, {COST[igp]} 10"' in result.problems[0]


def test_a_segment_plan_is_checked_as_far_as_the_routers_policies(tmp_path):
    plan = steered(SCENARIO, "B", "D", Segment(link=10))
    with Testbed(plan, backend="frr") as bed:
        result = verify(bed)
        assert result.ok, result.problems
        assert (result.check("policies").measured, result.packets_sent) == (1, 0)
        assert [each["name"] for each in result.to_json()["not_run"]] == ["forwarding"]
        assert result.tables()[-1].note.endswith("0 received. Not run: forwarding.")
        with pytest.raises(EmulationError, match=r"needs labels.*--traffic, use --backend mininet"):
            verify(bed, traffic=True)

        # Another plan's printed lines, entered by FRR's own shell behind the harness's back.
        first, other = (
            frr_rules(each.replace(scenario=SCENARIO.replace(inventory=bed.inventory)))
            for each in (plan, steered(SCENARIO, ODD, "E"))
        )
        for wanted in other.replacing(first).routers[:3:2]:
            (tmp_path / "new.conf").write_text(wanted.to_json()["configuration"])
            bed.routers.lab.routers[wanted.name].run("vtysh", "-f", tmp_path / "new.conf")
        change_a_cost(bed, 0, 11)
        result = verify(bed)
        sid = bed.inventory.interfaces[10].adjacency_sid
        assert result.check("policies").problems == (
            f"trunk A→E: A has the labels (16003, 16005), not (16020, 20004, {sid})",
        )
        assert "link A→B is advertised with cost 11, not 10" in result.check("TE database").problems

        router = bed.routers.lab.routers["B"]
        with pytest.raises(EmulationError, match='ospfd of router "B" refused "ip ospf cost 0"'):
            router.configure("ospfd", ["interface eth2", " ip ospf cost 0"])
        with pytest.raises(EmulationError, match=r"took .*index 9.*, but did not keep it"):
            prefix = " segment-routing prefix 10.0.0.2/32 index"
            router.configure("ospfd", ["router ospf", f"{prefix} 9", f"{prefix} 20"])


def test_nothing_is_left_of_routers_after_sigkill():
    def outside():
        return interfaces(), [sorted(Path(x).glob("**/*")) for x in ("/run/frr", "/var/tmp/frr")]

    before, command = outside(), ["-m", "routefw", "emulate", "example:diamond", "--backend", "frr"]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        scratch = Path(folder)
        run = subprocess.Popen([sys.executable, *command], env={**os.environ, "TMPDIR": folder})
        wait_until(lambda: list(scratch.glob("*/r4-ospfd.log")), "the routers to start")
        assert len(leftovers(scratch)) > 16
        run.kill()
        assert run.wait() == -signal.SIGKILL
        wait_until(lambda: not leftovers(scratch), "everything to go", 30)
    assert outside() == before


@pytest.mark.paced
def test_routers_under_load_lose_what_the_model_does():
    plan = Plan.from_weights(SCENARIO.scaled(8))
    flags = {"faults": ["link:B,D"], "igp": "isis"} if FULL else {"duration_s": 2}
    result = routefw.emulate(plan, backend="frr", traffic=True, packets=200, **flags)
    assert result.ok, result.problems
    traffic = result.to_json()["traffic"]
    assert traffic["delivered_mbps"] < 0.9 * traffic["offered_mbps"]


ONE_WAY = Network(NETWORK.nodes, [replace(link, reverse=None) for link in NETWORK.links])
IN_A_VPN = Scenario(NETWORK, [Demand("A", "B", 1.0, vpn="red")])
IN_PART = ECMP.replace(trunks=[replace(trunk, admitted=0.5) for trunk in ECMP.trunks])


@pytest.mark.parametrize(
    ("plan", "flags", "message"),
    [
        (ECMP, {"replay": True}, "no --replay; use --backend mininet"),
        (ECMP, {"traffic": True, "adapt_s": 2}, "no --adapt; use --backend mininet"),
        (ECMP, {"web": "127.0.0.1:0"}, "no --web"),
        (ECMP, {"shell": True}, "needs --backend mininet"),
        (ECMP, {"faults": ["controller"]}, "no controller fault"),
        (ECMP, {"encoding": "flow"}, "routers take sr-te"),
        (ECMP, {"backend": "rootless", "igp": "isis"}, "--igp is for routers"),
        (IN_PART, {}, "A→E is admitted in part.*use --backend mininet"),
        (Plan.from_weights(IN_A_VPN), {}, "is in a VPN.*use --backend mininet"),
        (Plan.from_weights(UNNAMED.replace(network=ONE_WAY)), {}, "A→B.* is one-way"),
        (Plan.from_weights(UNNAMED, NETWORK.weights / 2), {}, "2.5 is not a whole number"),
        (steered(UNNAMED, "B", "E"), {"traffic": True}, "needs labels"),
    ],
)
def test_what_routers_cannot_do_is_refused_before_any_starts(monkeypatch, plan, flags, message):
    monkeypatch.delattr("routefw_emulation.backends.frr.lab.Sandbox")
    with pytest.raises((InputError, EmulationError), match=message) as refusal:
        routefw.emulate(plan, **{"backend": "frr"} | flags)
    assert refusal.value.exit_status == 2


if FULL:

    @pytest.mark.parametrize("method", ["ecmp", "igp-weights"])
    @pytest.mark.parametrize(("name", "igp"), [("Geant2012", "ospf"), ("Abilene", "isis")])
    def test_a_backbone_of_routers(corpus, tmp_path, name, igp, method):
        plan = routefw.plan(load(corpus, name), method)
        network, busiest = plan.scenario.network, int(link_loads(plan).argmax())
        cut = network.links[busiest]
        with Testbed(plan, backend="frr", igp=igp) as bed:
            built = zip(network.links, plan.igp_weights, strict=True)
            assert arcs(imported(bed, tmp_path).network.links) == arcs(
                replace(link, weight=weight) for link, weight in built
            )
            result = verify(bed, faults=[f"link:{cut.source},{cut.target}"])
            print(*result.notes, *result.faults, *result.comparison, sep="\n")
            assert result.ok, result.problems
            change_a_cost(bed, busiest, 60_000)
            assert failed(verify(bed)) >= {"configuration", "kernel routes", "routes", "link loads"}

    def arcs(links):
        return sorted((x.source, x.target, x.weight, x.capacity_mbps, x.delay_s) for x in links)
