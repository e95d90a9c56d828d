"""A seeded soak. ``ROUTEFW_SEED`` picks another run, and ``-s`` shows it as it goes."""

import os
import time
from collections import Counter
from random import Random

import pytest

import routefw
from routefw_emulation.sandbox import wait_until
from routefw_emulation.traffic.frames import SMALLEST_BYTES
from routefw_emulation.traffic.probing import Stream
from tests.emulation.cases import FULL
from tests.emulation.soak import invariants, lab
from tests.emulation.soak.events import HITLESS, KINDS, Events

SEED = int(os.environ.get("ROUTEFW_SEED", 4))
LENGTH_S = 20 * 60 if FULL else 0
PATIENCE_S = 60


class Soak:
    """Rounds of a few events under traffic. The invariants are checked after each."""

    def __init__(self, bed, plans, seed):
        self._bed, self._random, self._started = bed, Random(seed), time.monotonic()
        self._events = Events(bed, plans, self._random, self._log)
        self.counts = Counter()
        bed.silence(*lab.NODES, silent=False)  # Puts in the relays now, not amid the events.
        self._fresh = {bed.encoding: invariants.footprint(bed)}

    @property
    def age_s(self):
        return time.monotonic() - self._started

    def _log(self, line):
        print(f"{self.age_s:7.2f} {line}")

    def lap(self):
        """Every kind of event in some order, and then back to how it all began."""
        deck = ["admit", *self._random.sample(KINDS, len(KINDS))]
        while deck:
            size = self._random.randint(1, 4)
            self._round(deck[:size])
            del deck[:size]
        self._events.undo_all()
        self._check()
        assert invariants.footprint(self._bed) == self._fresh[self._bed.encoding]

    def change_encoding(self):
        bed = self._bed
        bed.encoding = "sr" if bed.encoding == "mpls" else "mpls"
        self._log(f"encoding {bed.encoding}")
        bed.apply(bed.plan)
        self._check()
        footprint = invariants.footprint(bed)
        assert footprint == self._fresh.setdefault(bed.encoding, footprint)

    def _round(self, kinds):
        bed, events = self._bed, self._events
        streams = [Stream(bed.flow(*d.key), 20, SMALLEST_BYTES, []) for d in lab.SCENARIO.demands]
        with bed.prober.streaming(streams):
            was_well = events.begin_round()
            for kind in kinds:
                events.happen(kind)
            events.end_round()
            bed.settle(PATIENCE_S)
        journeys = [journey for stream in streams for journey in stream.journeys]
        assert not [journey for journey in journeys if journey.strays]
        if was_well and set(kinds) <= set(HITLESS):
            assert not [journey for journey in journeys if not journey.delivered]
        self.counts.update(kinds, rounds=1, packets=len(journeys))
        self._check()

    def _check(self):
        status, problems = wait_until(self._look, "the status to stand still", PATIENCE_S)
        problems += invariants.what_can_be_up_is_up(self._bed, status, self._events.silent)
        problems += invariants.nothing_has_leaked(self._bed, status, self._events)
        assert not problems, "\n".join(dict.fromkeys(problems))
        self._events.held, self._events.doubtful = {call.id for call in status.connections}, set()
        states = Counter(each.state for each in (*status.trunks, *status.connections))
        self._log(f"settled: {dict(states)}\n")

    def _look(self):
        """News of a flap may still be on its way when the controller first says it is settled."""
        self._bed.settle(PATIENCE_S)
        status = self._bed.controller.status()
        problems = list(invariants.up_carries_packets(self._bed, status))
        return status.settled and status == self._bed.controller.status() and (status, problems)


@pytest.mark.mininet
def test_status_stays_true_and_nothing_leaks_whatever_happens(routefw_testbed):
    plans = lab.plans()
    bed = routefw_testbed(plans[0], backend="mininet", serve_flags=["--switch-timeout=3"])
    print(f"seed {SEED}")
    soak = Soak(bed, plans, SEED)
    try:
        soak.lap()
        while soak.age_s < LENGTH_S:
            soak.change_encoding()
            soak.lap()
    except Exception:
        print(*(bed.ovs.folder / "controller.log").read_text().splitlines()[-60:], sep="\n")
        if bed.controller_running:
            print(" ".join(str(bed.controller.status()).split()))
        raise
    print(f"{soak.age_s:.0f} s: {dict(soak.counts)}")


@pytest.mark.openvswitch
def test_each_invariant_can_fail(routefw_testbed):
    # On a manual clock, the controller waits to be told of a change.
    plan = routefw.plan(lab.SCENARIO)
    bed = routefw_testbed(plan, backend="rootless", manual_clock=True)
    bed.admit("forgotten", routefw.Request("C", "D", 1.0, 1.0, "voice"))
    bed.ovs.ofctl("add-flow", bed.bridge("D"), "priority=60000,ip,actions=drop")
    bed.fail("link:A,B")
    bed.settle()
    status, events = bed.controller.status(), Events(bed, [plan], Random(0), print)
    assert "forgotten is said to be up" in "".join(invariants.up_carries_packets(bed, status))
    assert "has a live path" in "".join(invariants.what_can_be_up_is_up(bed, status, ()))
    assert "forgotten is there" in "".join(invariants.nothing_has_leaked(bed, status, events))
