"""Crashes of the controller, and of switches in the middle of an update."""

import os
import random
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count, pairwise
from pathlib import Path

import pytest

import routefw
from routefw import Plan
from routefw.api import ControllerError, Match
from routefw_emulation.sandbox import wait_until
from tests.controller.lab import Lab
from tests.controller.ring import BOTH, CABLES, NORTH, PROTECTED, SCENARIO, SOUTH, call, nodes_on

pytestmark = pytest.mark.openvswitch

INTERRUPTED = Path(__file__).with_name("interrupted.py")
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1" / "controller.db"


def test_killed_at_each_step_of_an_update_it_returns_to_the_old_or_the_new_plan(lab, client):
    client.apply(NORTH)
    client.admit("kept", call(), Match(protocol="udp", target_port=5000))
    expected = {"ABCD": lab.behaviour()}
    client.apply(SOUTH)
    expected["AEFD"] = lab.behaviour()
    lab.kill()
    outcomes = []
    for step in count(1):
        client = lab.start(program=(INTERRUPTED, "SIGKILL", str(step)))
        status = lab.settle()
        way = nodes_on(client.plan().trunks[0].routes[0].links)
        assert lab.behaviour() == expected[way]
        assert [connection.id for connection in status.connections] == ["kept"]
        outcomes.append(way)
        with suppress(ControllerError):
            client.apply(SOUTH if way == "ABCD" else NORTH)
            break
        assert lab.process.wait() == -signal.SIGKILL
        assert lab.route("A", "D") and lab.route("D", "A")
        assert lab.route("A", "D", udp_port=5000) == "ABCD"
    changed = {before != after for before, after in pairwise(outcomes)}
    assert step > 6 and changed == {False, True}


@pytest.mark.parametrize(("node", "step"), [("F", 1), ("D", 5)], ids=["transit", "ingress"])
def test_a_switch_that_vanishes_halfway_leaves_the_old_plan_in_force(lab, client, node, step):
    client.apply(NORTH)
    before = lab.tables()
    lab.kill()
    client = lab.start(program=(INTERRUPTED, "SIGSTOP", str(step)))
    lab.settle()
    with ThreadPoolExecutor(1) as pool:
        applying = pool.submit(client.apply, SOUTH)
        os.waitid(os.P_PID, lab.process.pid, os.WSTOPPED)
        lab.ovs.wipe(lab.bridges[node])
        lab.process.send_signal(signal.SIGCONT)
        with pytest.raises(ControllerError, match=f'switch "{node}"') as error:
            applying.result()
    assert error.value.code == "ABORTED"
    lab.ovs.connect(lab.openflow, lab.bridges[node])
    status = lab.settle(lambda status: all(switch.ready for switch in status.switches))
    assert status.revision == 1 and lab.tables() == before


def test_no_acknowledged_connection_is_lost_and_a_restart_changes_no_rule(lab, client):
    client.apply(BOTH)
    client.drain("E,F")
    acknowledged = []

    def keep_admitting():
        with suppress(ControllerError):
            for number in count():
                if client.admit(f"c{number}", call(0.001)).admitted:
                    acknowledged.append(f"c{number}")

    first = client.admit("first", call(), request_id="once")
    (admitting := threading.Thread(target=keep_admitting)).start()
    wait_until(lambda: len(acknowledged) > 40, "some admissions")
    lab.kill()
    admitting.join()
    before = lab.tables()
    client = lab.start()
    status = lab.settle()
    held = [connection.id for connection in status.connections if connection.id != "first"]
    assert held[: len(acknowledged)] == acknowledged and len(held) <= len(acknowledged) + 1
    assert status.links[0].reserved_mbps == pytest.approx(first.admitted + 0.001 * len(held))
    assert status.links[8].state == "drained"
    assert all(set(before[bridge]) <= set(lines) for bridge, lines in lab.tables().items())
    assert client.admit("first", call(), request_id="once") == first


def test_a_database_of_format_1_still_opens(lab):
    shutil.copy(FORMAT_1, lab.database)
    client = lab.start()
    status = lab.settle()
    assert (status.revision, status.scenario) == (2, "ring")
    assert [(c.id, nodes_on(c.links)) for c in status.connections] == [("voice-1", "ABCD")]
    assert lab.route("A", "D", udp_port=5004) == "ABCD"
    client.roll_back()
    assert lab.route("A", "D") == "AEFD"


def shake(lab, rng, steps):
    """Apply, admit, release, fail and drain at random. Returns the last plan and the faults."""
    plans = [NORTH, SOUTH, BOTH, PROTECTED, routefw.plan(SCENARIO, "ecmp")]
    client, plan, cut, drained, held = lab.client, NORTH, set(), set(), []
    client.apply(plan)
    for step in range(steps):
        action, cable = rng.choice("ppaaaarrcd"), ",".join(rng.choice(CABLES))
        if action == "p":
            client.apply(plan := rng.choice(plans))
        elif action == "a":
            request = call(rng.choice([0.5, 3]), *rng.sample("AD", 2), duplex=rng.random() < 0.3)
            held += [str(step)] * client.admit(str(step), request).admitted
        elif action == "r" and held:
            client.release(held.pop(rng.randrange(len(held))))
        elif action == "c":
            cable = min(cut, default=cable)
            lab.set_cable(cable, up=cable in cut)
            cut ^= {cable}
            lab.settle_with_down(*cut)
        elif action == "d":
            cable = min(drained, default=cable)
            (client.restore if cable in drained else client.drain)(cable)
            drained ^= {cable}
    return plan, cut, drained


@pytest.mark.parametrize("seed", range(3))
def test_after_any_history_the_tables_equal_a_fresh_install_and_all_is_returned(lab, client, seed):
    plan, cut, drained = shake(lab, random.Random(seed), 60)
    connections = lab.settle().connections
    assert client.audit().messages_sent == 0
    meters = sum(line.startswith("meter=") for lines in lab.tables().values() for line in lines)
    assert meters == sum(1 + connection.duplex for connection in connections)
    for connection in connections:
        client.release(connection.id)
    status = lab.settle()
    assert not any(link.reserved_mbps for link in status.links)

    with Lab(SCENARIO) as fresh:
        fresh.start().apply(plan)
        for cable in cut:
            fresh.set_cable(cable, up=False)
        for cable in drained:
            fresh.client.drain(cable)
        assert status.labels == fresh.settle_with_down(*cut).labels
        assert lab.behaviour() == fresh.behaviour()

    client.apply(Plan(routefw.Scenario(SCENARIO.network), ()))
    assert lab.settle().labels == 0
    left = [line for lines in lab.tables().values() for line in lines]
    assert not any(word in line for line in left for word in ("mpls", "group", "meter"))
