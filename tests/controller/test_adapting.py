"""``apply --adapt`` on real switches. ROUTEFW_FULL adds methods, and steady intervals."""

import os
from itertools import islice

import pytest

import routefw
from routefw import Demand, Network, Scenario
from routefw.api import ControllerError
from routefw_emulation.sandbox import wait_until
from tests.controller.lab import Lab
from tests.controller.ring import CABLES, NORTH, nodes_on
from tests.controller.senders import Senders

NETWORK = Network.duplex((a, b, 4.0) for a, b in CABLES)
DEMANDS = [("A", "D", 1.0), ("B", "C", 0.1), ("E", "F", 2.0), ("D", "A", 1.0)]
SCENARIO = Scenario(NETWORK, [Demand(*each) for each in DEMANDS], name="shift")
FULL = bool(os.environ.get("ROUTEFW_FULL"))
STEADY = 20 if FULL else 5
CASES = [("min-max", "mpls"), ("semi-oblivious", "flow"), ("segment-routing", "sr")]


def decisions(events):
    return (e for e in events if e.kind in ("plan-kept", "plan-adapted", "update-failed"))


def peak(client):
    return max(link.utilization for link in client.link_statistics(0.5).links)


@pytest.mark.openvswitch
@pytest.mark.paced
@pytest.mark.parametrize(("method", "encoding"), CASES if FULL else CASES[:1])
def test_a_shift_is_followed_without_loss_and_steady_traffic_changes_nothing(method, encoding):
    with Lab(SCENARIO) as lab, Senders(lab) as senders:
        client, plan = lab.start(), routefw.plan(SCENARIO, method)
        senders.send("AD", 1.0, "A", "D", flows=200)
        senders.send("EF", 2.0, "E", "F", flows=200)
        client.apply(plan, encoding)
        idle_routes = plan.trunks[3].routes
        decided = decisions(client.events())
        client.apply(plan, encoding, adapt_s=1.0 if FULL else 0.5)
        assert next(decided).kind == "plan-kept"
        before = senders.sent - senders.arrived

        for name, mbps in (("AD", 2.0), ("BC", 3.0), ("EF", 0.5)):
            senders.send(name, mbps, *name, flows=200)
        adapted = [event for event in islice(decided, 3) if event.kind == "plan-adapted"]
        assert adapted and "better by more than the margin of 5%" in adapted[0].detail
        rules = lab.tables()
        assert peak(client) < 0.9
        assert {event.kind for event in islice(decided, STEADY)} == {"plan-kept"}
        assert lab.tables() == rules
        in_force = client.plan()
        assert in_force.trunks[3].routes == idle_routes
        assert [d.mbps for d in in_force.scenario.demands[:3]] == pytest.approx([2, 3, 0.5], 0.3)

        # A drain goes round the link, and its end brings back the adapted plan.
        client.drain("A,E")
        assert all("E" not in nodes_on(r.links) for r in client.status().trunks[0].routes)
        client.restore("A,E")
        assert peak(client) < 0.9

        lab.settle()
        rules = lab.tables()
        lab.kill()
        client = lab.start()
        status, history = lab.settle(), client.history()
        assert (status.revision, status.margin) == (2, 0.05) and status.adapt_s
        assert sum(event.kind == "plan-kept" for event in history.events) > STEADY
        assert client.apply(plan, encoding, adapt_s=status.adapt_s).messages_sent == 0
        assert next(decisions(client.events())).kind == "plan-kept"
        assert lab.tables() == rules

        for name in list(senders.sent):
            senders.send(name, 0, *name)
        wait_until(lambda: senders.sent - senders.arrived <= before, "every frame to arrive")
        client.roll_back()
        assert (client.status().adapt_s, client.plan().trunks) == (0, plan.trunks)


@pytest.mark.openvswitch
def test_a_method_that_fails_or_hangs_keeps_the_plan_and_holds_up_no_drain(tmp_path):
    with Lab(SCENARIO) as lab, Senders(lab) as senders:
        client = lab.start("--plugin", os.path.join(os.path.dirname(__file__), "fickle.py"))
        with pytest.raises(ControllerError, match="cannot adapt: it names no method"):
            client.apply(NORTH, adapt_s=1)
        plan, mood = routefw.plan(SCENARIO), tmp_path / "mood"
        for bad, why in (({"adapt_s": 0.01}, "0.1 s or more"), ({"margin": 0.1}, "for adapting")):
            with pytest.raises(ControllerError, match=why):
                client.apply(plan, **bad)
        mood.write_text("raise")
        senders.send("AD", 0.5, "A", "D")
        decided = decisions(client.events())
        client.apply(plan.replace(method="fickle", options={"file": str(mood)}), adapt_s=0.5)
        failed = next(event for event in decided if event.kind == "update-failed")
        assert "the plan is kept" in failed.detail and "on purpose" in failed.detail
        assert next(decided).detail.startswith("it failed again")
        mood.write_text("hang")
        wait_until(lambda: not mood.exists(), "the method to hang")
        assert client.drain("B,C").replanned
        assert any(event.detail == "the network changed meanwhile" for event in islice(decided, 5))
