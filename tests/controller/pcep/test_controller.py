"""The controller with routers that misbehave. ``test_pathd.py`` has the real ones."""

import random
from contextlib import ExitStack
from dataclasses import replace

import pytest

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Trunk
from routefw.api import Client, ControllerError
from routefw.api.v1 import controller_pb2 as pb
from routefw.controller import Settings, serve
from routefw.controller.pcep import head
from routefw.controller.pcep.wire import messages as m
from routefw.model import IgpRouter
from routefw.model.inventory import default_inventory
from routefw_emulation.sandbox import wait_until
from tests.controller import ring
from tests.controller.pcep.scripted import OPEN, PATIENCE_S, Scripted

NETWORK = Network.duplex((a, b, 10.0) for a, b in ("AB", "BD", "AC", "CD"))
IDS = {node: f"127.0.1.{n}" for n, node in enumerate("ABCD", start=1)}
ROUTERS = {node: IgpRouter(IDS[node], n) for n, node in enumerate("ABCD", start=1)}
INVENTORY = replace(default_inventory(NETWORK), routers=ROUTERS)
SCENARIO = Scenario(NETWORK, [Demand("A", "D", 4), Demand("D", "A", 4)], inventory=INVENTORY)
TO_D, TO_A = (f"routefw-1001-{IDS[node]}" for node in "DA")
BY_B, BY_C = (16002, 16004), (16003, 16004)


def plan_of(*there, back=(3, 1)):
    routes = [Route(links, share=share) for links, share in there]
    trunks = Trunk(SCENARIO.demands[0], routes), Trunk(SCENARIO.demands[1], [Route(back)])
    return Plan(SCENARIO, trunks, method="shortest-path")


NORTH, SOUTH = plan_of(((0, 2), 1)), plan_of(((4, 6), 1), back=(7, 5))


class Bench(ExitStack):
    def __init__(self, folder):
        super().__init__()
        free = "127.0.0.1:0"
        self.settings = Settings(free, free, database=folder / "db", settle_s=0, pcep=free)

    def start(self, **changes):
        self.server = self.enter_context(serve(replace(self.settings, **changes)))
        self.client = self.enter_context(Client(self.server.grpc_address, timeout_s=PATIENCE_S))
        return self.client

    def router(self, node, **terms):
        router = Scripted(IDS.get(node, node), self.server.pcep_address, **terms)
        self.callback(router.close)
        return router

    def until(self, condition=lambda status: True):
        def holds():
            status = self.client.status()
            return status if status.settled and condition(status) else None

        return wait_until(holds, "the controller", PATIENCE_S)


@pytest.fixture
def bench(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(head, "_REQUESTS_FOLLOW_S", 0.0)
    with Bench(tmp_path) as bench:
        yield bench
    assert not [record for record in caplog.get_records("call") if record.exc_info]


def test_what_routers_cannot_do_is_refused_by_name_before_anything_is_sent(bench):
    client, split = bench.start(), plan_of(((0, 2), 0.75), ((4, 6), 0.25))
    a = bench.router("A", opening=replace(OPEN, depth=1))
    with pytest.raises(ControllerError, match=r'router "D" at 127.0.1.4 is not connected'):
        client.apply(routefw.plan(SCENARIO, "ecmp"), wait_s=0)
    d = bench.router("D")
    for call, words in [
        (lambda: client.apply(split), r"trunk A→D is split 2 ways .* --encoding sr-te-fit"),
        (lambda: client.apply(NORTH), r'A→D needs 2 labels, and "A" takes 1.*sr-te-fit'),
        (lambda: client.preview(NORTH), "needs 2 labels"),
        (lambda: client.apply(NORTH, admitted_only=True), "--admitted-only is for switches"),
        (lambda: client.apply(NORTH, adapt_s=5), "no counters"),
        (lambda: client.discover(SCENARIO), "PCEP does not discover"),
    ]:
        with pytest.raises(ControllerError, match=words):
            call()
    assert client.preview(split, "sr-te-fit").added == 2
    assert not a.of(m.Edit) + d.of(m.Edit) and not client.status().revision

    (warning,) = client.apply(split, "sr-te-fit", wait_s=PATIENCE_S).warnings
    assert "1 of 2 policies depart from the plan" in warning and a.stacks == {TO_D: (16004,)}
    with pytest.raises(ControllerError, match=r"cannot be measured: .*no counters"):
        client.traffic()
    trunk = client.status().trunks[0]
    assert "departs" in trunk.problem and [s.node for s in trunk.segment_lists[0].segments] == ["D"]
    for call, words in [
        (lambda: client.apply(NORTH, "flow"), '"flow" is for switches'),
        (client.link_statistics, "no counters"),
        (lambda: client.drain("A,B"), "no other stack leads there"),
    ]:
        with pytest.raises(ControllerError, match=words):
            call()

    # With no router to ask, the stored depths give the same stack.
    bench.close()
    with pytest.raises(InputError, match="on routers, so it needs --pcep"):
        bench.start(pcep=None)
    (policy, _) = bench.start().status().policies
    assert (policy.state, policy.planned_labels) == ("unknown", [16004])


@pytest.mark.parametrize(
    "answer, words",
    [
        (lambda router, edit: m.Error(24, 1, srp=edit.srp), "answered with error 24/1"),
        (
            lambda router, edit: router.obey(replace(edit, labels=edit.labels[:1])),
            r"made \[16003\]",
        ),
        (lambda router, edit: None, "did not report it in 2 s"),
    ],
)
def test_an_apply_that_one_router_does_not_confirm_is_undone_on_all(bench, answer, words):
    client = bench.start(switch_timeout_s=PATIENCE_S if "2 s" not in words else 2)
    a, d = bench.router("A"), bench.router("D")
    client.apply(NORTH)
    a.mood = lambda edit: answer(a, edit) if edit.labels == BY_C else a.obey(edit)
    with pytest.raises(ControllerError, match=f'{TO_D} on "A": the router {words}'):
        client.apply(SOUTH)
    assert bench.until().revision == 1 and len(d.of(m.Update)) == 2
    assert (a.stacks, d.stacks) == ({TO_D: BY_B}, {TO_A: (16002, 16001)})


def test_garbage_strangers_and_a_stalled_router_harm_no_other_session(bench):
    client = bench.start()
    a, b, d = map(bench.router, "ABD")
    client.apply(NORTH, wait_s=PATIENCE_S)
    bench.until()

    stranger, twin = bench.router("127.0.1.99"), bench.router("A")
    assert stranger.closed.wait(PATIENCE_S) and stranger.heard == []
    assert twin.closed.wait(PATIENCE_S) and twin.heard == [m.Error(9, 0)]
    b.say(random.Random(1).randbytes(100_000))
    assert b.closed.wait(PATIENCE_S)
    bench.router("C", opening=b"\x20\x01\xff\xfc")  # The start of a long message, and no more.
    assert client.apply(SOUTH).changed == 2 and a.stacks == {TO_D: BY_C}

    d.reading.clear()
    (warning,) = client.drain("A,C").warnings
    assert 'router "D" has not confirmed' in warning
    wait_until(lambda: a.stacks == {TO_D: BY_B}, "A to leave the link", PATIENCE_S)
    assert a.ask(IDS["D"], "own") == BY_B
    assert [t.state for t in client.status().trunks] == ["up", "down"]
    d.reading.set()
    wait_until(lambda: d.stacks == {TO_A: (16002, 16001)}, "D to catch up", PATIENCE_S)
    assert not a.closed.is_set()


def test_requests_are_booked_followed_and_released_and_other_policies_left_alone(bench):
    client = bench.start()
    # Another PCE's, which happens to have the very path of our plan.
    foreign = m.Report(1, "theirs", IDS["D"], BY_B, 2, delegated=True, initiated=True)
    a, d = bench.router("A", holding=[foreign]), bench.router("D")
    client.apply(NORTH, wait_s=PATIENCE_S)
    assert a.ask(IDS["D"], "plain") == a.ask(IDS["D"], "booked", bytes_per_s=1e6) == BY_B
    assert not a.ask(IDS["D"], "too much", bytes_per_s=1e6)
    assert not a.ask(IDS["D"], "too far", bounds=((m.Metric.HOPS, 1),))
    assert not a.ask(IDS["B"], "no trunk") and not a.ask("192.0.2.1", "nobody", bytes_per_s=1)
    status = bench.until(lambda status: [c.state for c in status.connections] == ["up"])
    assert [link.reserved_mbps for link in status.links] == [8, 0, 8, 0, 0, 0, 0, 0]

    bench.close()
    client = bench.start()
    a, d = bench.router("A", holding=a.held.values()), bench.router("D", holding=d.held.values())
    bench.until(lambda status: sum(router.ready for router in status.switches) == 2)
    assert not a.of(m.Edit) + d.of(m.Edit)
    client.apply(SOUTH)
    assert a.stacks == {"theirs": BY_B, TO_D: BY_C, "plain": BY_C, "booked": BY_B}
    assert not client.drain("A,B").warnings and a.stacks["booked"] == BY_C

    (booked,) = (report for report in a.held.values() if report.name == "booked")
    a.say(replace(booked, constraints=m.Constraints(250_000)))
    bench.until(lambda status: [c.effective_mbps for c in status.connections] == [2])
    a.say(replace(a.held.pop(booked.lsp), removed=True))
    status = bench.until(lambda status: not status.connections)
    assert not any(link.reserved_mbps for link in status.links)
    assert [policy.name for policy in status.policies if not policy.ours] == ["theirs"]


def test_a_client_s_connection_is_a_policy_with_a_colour_of_its_own(bench):
    client = bench.start()
    a, d = bench.router("A"), bench.router("D")
    client.apply(NORTH, wait_s=PATIENCE_S)
    asked = pb.AdmitRequest(source="A", target="D", effective_mbps=1, duplex=True)
    held = client.admit_message(asked).connection
    assert held.state == "up" and not held.match.ListFields()
    assert a.stacks[f"routefw-{held.color}-{IDS['D']}"] == BY_B and len(d.stacks) == 2
    asked.match.protocol = "udp"
    with pytest.raises(ControllerError, match="routers take no match"):
        client.admit_message(asked)

    # Under these weights the same route is the only shortest one.
    (warning,) = client.apply(NORTH.replace(weights=[1, 1, 1, 1, 5, 5, 5, 5])).warnings
    assert "IGP weights" in warning and set(a.stacks.values()) == {(16004,)}
    assert "IGP weights" in client.roll_back().warnings[0]
    client.release(held.id)
    bench.until(lambda status: len(status.policies) == 2)
    assert list(a.stacks) == [TO_D] and list(d.stacks) == [TO_A]


def test_pcep_has_no_tls_and_so_stays_on_loopback_unless_told(bench):
    with pytest.raises(InputError, match=r"beyond loopback.*PCEP has no TLS here.*--insecure"):
        bench.start(pcep="0.0.0.0:0")
    bench.start(pcep=None)
    with pytest.raises(ControllerError, match="for routers, and there is no --pcep"):
        bench.client.apply(NORTH, "sr-te")


@pytest.mark.openvswitch
def test_switches_are_driven_as_ever_beside_a_pce(lab):
    client = lab.start("--pcep", "127.0.0.1:0")
    assert client.apply(ring.NORTH).added
    assert {trunk.state for trunk in lab.settle().trunks} == {"up"}
    with pytest.raises(ControllerError, match="for routers, and the plan in force is on switches"):
        client.apply(NORTH, "sr-te")
