"""What ``scripts/fuzz.py pcep`` runs: a router's whole side of a session, with a plan in force."""

from routefw.controller.pcep import reporting
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.holdings import Wishes
from routefw.controller.pcep.session import Session
from routefw.controller.pcep.stacks import Entry, Identity
from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.decoding import decode
from routefw.controller.pcep.wire.encoding import encode
from routefw.routing.policies import Policy

HERE, THERE = "10.0.0.1", "10.0.0.2"
POLICY = Policy("A", "B", 1001, THERE, (16003, 16002))
_HELLO = m.Open(30, 120, depth=4), m.Keepalive()
_BOUNDED = m.Constraints(0, ((m.Metric.DEPTH, 2),))
_OURS = m.Report(1, POLICY.name, THERE, (16002,), 2, delegated=True)
SEEDS = [
    b"".join(map(encode, messages))
    for messages in [
        [*_HELLO, m.Report(0), *[m.Keepalive()] * 30, m.Error(24, 1, srp=1)],
        [*_HELLO, _OURS, m.Report(2, "routefw-9-10.0.0.9", delegated=True), m.Report(0), _OURS],
        [*_HELLO, m.Report(0), m.Request(1, HERE, THERE, _BOUNDED), m.Cancel(2), m.Other(8)],
        [*_HELLO, m.Report(0), m.Report(3, "own", THERE, (), 0, True), m.Report(3, removed=True)],
        [_HELLO[0], m.Error(1, 4, propose=m.Open(5, 20)), m.Keepalive(), m.Close()],
    ]
]


def said(session):
    messages = [message for data in session.outbox for message in decode(data)]
    session.outbox.clear()
    return messages


def hear(data):
    """Feed the bytes in pieces, a second apart, and then let the timers run out."""
    fleet, session = Fleet(15), Session(HERE, 0.0)
    fleet.enrol({HERE: Identity("A", HERE)})
    head = fleet.heads[HERE]
    head.wish(Wishes({POLICY.name: Entry(POLICY)}))
    fleet.greet(session)
    pieces = [data[at : at + 50] for at in range(0, len(data), 50)]
    for now, piece in enumerate([*pieces, b""]):
        fleet.feed(session, piece, now)
        fleet.tick(now)
    for later_s in (20, 300):
        list(reporting.policies(head, {}))
        fleet.tick(len(pieces) + later_s)
    return said(session)
