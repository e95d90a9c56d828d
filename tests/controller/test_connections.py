"""Admission, through the API and on the switches."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import routefw
from routefw import Router
from routefw.api import Client, ControllerError, Match
from tests.controller.ring import BOTH, NORTH, SCENARIO, SOUTH, call, nodes_on

pytestmark = pytest.mark.openvswitch

UDP_5000 = Match(protocol="udp", target_port=5000)


@pytest.mark.parametrize("encoding", ["mpls", "flow"])
def test_only_an_admitted_connection_is_carried_and_it_keeps_its_route(lab, client, encoding):
    client.apply(NORTH, encoding, admitted_only=True)
    assert lab.route("A", "D", udp_port=5000) is None
    both_ports = Match(protocol="udp", source_port=5000, target_port=5000)
    assert client.admit("call", call(duplex=True), both_ports).admitted
    client.apply(SOUTH, encoding, admitted_only=True)
    assert lab.route("A", "D", udp_port=5000) == "ABCD"
    assert lab.route("D", "A", udp_port=5000) == "DCBA"
    assert lab.route("A", "D", udp_port=5001) is None
    picked = client.admit("other", call()).connection.match.target_port
    assert lab.route("A", "D", udp_port=picked) == "AEFD"
    client.release("call")
    assert lab.route("A", "D", udp_port=5000) is None


@pytest.mark.paced
def test_a_connection_over_its_rate_is_policed(lab, client):
    client.apply(NORTH)
    client.admit("call", call(0.008), UDP_5000)
    frames = [lab.frame("A", "D", udp_port=5000, size=954) for _ in range(100)]
    started = time.monotonic()
    seen = lab.inject(lab.site("A"), *frames)
    delivered = sum(port.bridge == lab.bridges["D"] for port, _ in seen)
    # Frames of 8 kbit: four fit the burst, and then one a second.
    assert 4 <= delivered <= 4 + 1 + time.monotonic() - started


def test_decisions_on_a_manual_clock_equal_a_routers(lab):
    client = lab.start("--manual-clock")
    plan = routefw.plan(SCENARIO, "cspf")
    client.apply(plan)
    router, rng, held, refused = Router(plan), random.Random(1), [], 0
    for number in range(80):
        request = call(rng.uniform(1, 4), *rng.sample("ABCDEF", 2), time_s=number)
        decision, reply = router.admit(number, request), client.admit(str(number), request)
        assert (tuple(reply.connection.links), reply.reason) == decision[:2]
        held += [number] * reply.admitted
        refused += not reply.admitted
        if len(held) > 18:
            router.release(gone := held.pop(rng.randrange(len(held))))
            client.release(str(gone))
    assert 0 < refused < 70


@pytest.mark.parametrize("plan", [BOTH, replace(BOTH, method="cspf")], ids=["plan", "hook"])
def test_32_concurrent_clients_never_overbook_a_link(lab, client, plan):
    client.apply(plan)
    held, peak, answers, counting = Counter(), Counter(), Counter(), threading.Lock()

    def account(links, mbps):
        with counting:
            for link in links:
                held[link] += mbps
                peak[link] = max(peak[link], held[link])

    def work(worker):
        with Client(lab.address) as own:
            for turn in range(12):
                name, mbps = f"{worker}.{turn}", 2 + (worker + turn) % 3
                reply = own.admit(name, call(mbps))
                answers[name] = reply.admitted
                if reply.admitted:
                    account(reply.connection.links, mbps)
                    own.admit(f"{name}.too large", call(11))
                    account(reply.connection.links, -mbps)
                    own.release(name)

    with ThreadPoolExecutor(32) as pool:
        list(pool.map(work, range(32)))
    assert 7 <= max(peak.values()) <= 10
    assert set(answers.values()) == {True, False}
    assert not any(link.reserved_mbps for link in lab.settle().links)


def test_a_retried_request_takes_effect_once(lab, client):
    client.apply(NORTH)
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: client.admit("", call(), request_id="a"), range(8)))
    assert all(reply == replies[0] for reply in replies)
    assert client.status().links[0].reserved_mbps == 1
    client.release(replies[0].connection.id, request_id="r")
    client.release(replies[0].connection.id, request_id="r")
    assert client.admit("", call(), request_id="a") == replies[0]
    assert not client.status().connections
    with pytest.raises(ControllerError, match="was for another request"):
        client.admit("", call(2), request_id="a")
    assert client.admit("named", call()) == client.admit("named", call())


def test_a_stream_answers_in_order_and_survives_a_failure(client):
    client.apply(NORTH)
    signals = [("a", call(6)), ("b", call(6)), "b", "a", ("c", call(6), UDP_5000)]
    first, second, missing, released, third = client.signal(signals)
    assert nodes_on(first.admission.connection.links) == "ABCD"
    assert second.admission.reason == "no room on the plan's routes"
    assert (missing.failure.code, released.released.connection_id) == ("NOT_FOUND", "a")
    assert third.admission.connection.match == UDP_5000


def test_bad_requests_get_their_status_codes_and_hold_nothing(lab, client):
    with pytest.raises(ControllerError, match="no plan is in force"):
        client.admit("x", call())
    client.apply(NORTH)
    client.admit("taken", call(), UDP_5000)
    before = lab.tables()
    lab.limit_table("A", 1, 2)
    for name, request, match, code, words in [
        ("x", call(target="Z"), None, "INVALID_ARGUMENT", 'unknown node "Z"'),
        ("x", call(target="A"), None, "INVALID_ARGUMENT", "only one end"),
        ("x", call(float("nan")), None, "INVALID_ARGUMENT", "bandwidth"),
        ("x", call(service="gold"), None, "INVALID_ARGUMENT", 'unknown service "gold"'),
        ("x", call(vpn="red"), None, "INVALID_ARGUMENT", 'no site in VPN "red"'),
        ("x", call(), Match(target_port=1), "INVALID_ARGUMENT", "needs a protocol"),
        ("x", call(), Match(source_address="::1"), "INVALID_ARGUMENT", "not an IPv4 address"),
        ("x", call(), Match(target_address="10.0.3.1"), "INVALID_ARGUMENT", 'a site of "D"'),
        ("x" * 129, call(), None, "INVALID_ARGUMENT", "at most 128"),
        ("x", call(), UDP_5000, "ALREADY_EXISTS", "same match"),
        ("taken", call(2), None, "ALREADY_EXISTS", "already admitted"),
        ("x", call(), None, "ABORTED", "OFPFMFC_TABLE_FULL"),
    ]:
        with pytest.raises(ControllerError, match=words) as error:
            client.admit(name, request, match)
        assert error.value.code == code
    with pytest.raises(ControllerError, match="under 1 connections; release them first"):
        client.apply(NORTH, "flow")
    assert lab.settle().links[0].reserved_mbps == 1
    assert lab.tables() == before
