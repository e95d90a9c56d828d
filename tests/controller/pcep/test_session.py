"""A session's handshake, timers and limits, on a clock of the test's own."""

import pytest

from routefw.controller.pcep import fleet, head
from routefw.controller.pcep.session import Session
from routefw.controller.pcep.stacks import Identity
from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.encoding import encode
from routefw.controller.pcep.wire.framing import message
from tests.controller.pcep.fuzzing import SEEDS, hear, said

HELLO = m.Open(10, 40, depth=4), m.Keepalive(), m.Report(0)


def called(address="10.0.0.1"):
    return Session(address, 0.0)


def answer(session, *messages, now=0.0):
    session.feed(b"".join(x if type(x) is bytes else encode(x) for x in messages), now)
    session.tick(now)
    return said(session)


@pytest.fixture
def session():
    session = called()
    session.begin(1)
    assert said(session) == [m.Open(30, 120, 1)]
    return session


def test_we_keep_our_own_pace_and_hold_the_router_to_its_dead_timer(session):
    assert answer(session, *HELLO) == [m.Keepalive()]
    assert answer(session, now=29) == []
    assert answer(session, m.Keepalive(), now=30) == [m.Keepalive()]
    # Half a message is no sign of life.
    assert answer(session, encode(m.Report(1))[:9], now=69) == [m.Keepalive()]
    assert answer(session, now=71) == [m.Close(m.Reason.DEAD_TIMER)]
    assert "silent" in session.ended


def test_a_router_without_keepalives_is_never_timed_out(session):
    answer(session, m.Open(0, 0), *HELLO[1:])
    assert answer(session, now=1e6) == [m.Keepalive()] and session.is_up


def test_timers_that_the_router_proposes_are_taken_once(session):
    proposal = m.Error(1, 4, propose=m.Open(5, 20))
    assert answer(session, HELLO[0], proposal) == [m.Keepalive(), m.Open(5, 20, 1)]
    answer(session, *HELLO[1:])
    assert answer(session, now=5) == [m.Keepalive()]


@pytest.mark.parametrize(
    "heard, now, last",
    [
        ([], 61, m.Error(1, 2)),
        (HELLO[:1], 61, m.Error(1, 7)),
        (HELLO[:2], 61, m.Close(1)),
        ([m.Report(1)], 0, m.Error(1, 1)),
        ([b"GET / HTTP/1.1\r\n"], 0, m.Error(1, 1)),
        ([m.Open(30, 120, segments=False)], 0, m.Error(1, 3)),
        ([*HELLO, b"\x20\x0a\x00\x08\x20\x10\xff\xfc"], 0, m.Close(3)),
        ([*HELLO, *[m.Other(99)] * 5], 0, m.Close(5)),
    ],
)
def test_a_session_that_goes_wrong_ends_as_rfc_5440_has_it(session, heard, now, last):
    assert [*answer(session, *heard), *answer(session, now=now)][-1] == last
    assert session.ended


def test_a_request_that_cannot_be_served_gets_an_error_and_the_session_goes_on(session):
    answer(session, *HELLO)
    ends = "10.0.0.1", "10.0.0.2"
    rsvp, excluding = (
        m.Request(1, *ends, segments=False),
        m.Request(2, *ends, m.Constraints(other=17)),
    )
    errors = answer(session, rsvp, excluding, message(3), m.Request(3, *ends), m.Request(4, *ends))
    assert errors == [m.Error(21, 1, request=1), m.Error(4, 1, request=2), m.Error(6, 1)]
    assert answer(session, m.Cancel(3)) == [] and list(session.requests) == [4] and session.is_up


def test_the_fuzzer_s_seeds_lead_to_every_kind_of_edit():
    kinds = {type(message) for seed in SEEDS for message in hear(seed)}
    assert kinds >= {m.Initiate, m.Update, m.Remove, m.Reply, m.Error, m.Close}


def test_sessions_and_policies_have_limits(monkeypatch):
    monkeypatch.setattr(fleet, "MAX_SESSIONS", 2)
    monkeypatch.setattr(head, "MAX_POLICIES", 3)
    routers, calls = fleet.Fleet(15), [called(f"10.0.0.{n}") for n in (1, 2, 3)]
    for call in calls:
        routers.greet(call)
    assert [(said(call), bool(call.ended)) for call in calls] == [([], 0), ([], 0), ([], 1)]
    routers.enrol({"10.0.0.1": Identity("A", "10.0.0.1")})
    assert said(calls[0]) == [m.Open(30, 120)] and "inventory" in calls[1].ended
    routers.feed(calls[0], b"".join(map(encode, [*HELLO, *map(m.Report, (1, 2, 3))])), 0)
    assert calls[0].is_up
    routers.feed(calls[0], encode(m.Report(4)), 0)
    assert said(calls[0])[-2:] == [m.Error(19, 4), m.Close(1)]
