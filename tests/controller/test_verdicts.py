"""What a method is asked about measured traffic, and which of its answers count as better."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import routefw
from routefw import Decision, Demand, Route, Scenario, Trunk
from routefw.api.v1 import controller_pb2 as pb
from routefw.cli.ctl.recording import Recording
from routefw.controller.events import Event
from routefw.controller.intent import store as store_module
from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Revision
from routefw.controller.intent.store import Store
from routefw.controller.traffic.proposal import propose, with_documents
from routefw.controller.traffic.rates import Rates
from routefw.controller.traffic.verdict import Evidence, Judge, discrepancy, judge
from routefw.formats import plan_to_json
from routefw.routing import BoundMethod, Router
from routefw.routing.measured import as_measurements
from tests.controller.ring import BOTH, NETWORK, NORTH, SCENARIO, SOUTH, call, nodes_on, path


def intent_of(plan, **fields):
    revision = Revision(plan_to_json(plan), number=1, adapt_s=1.0, margin=0.05)
    return Intent(revision, plan, Layout(plan.scenario), plan, revision.document, **fields)


def evidence(*mbps, packets_per_mbps=1e6):
    loads = np.array(mbps, float)
    return Evidence(1.0, loads, loads * packets_per_mbps, np.zeros(len(NETWORK.links)))


def proposed(intent, method, *mbps):
    measurements = replace(as_measurements(intent.plan.scenario, 1, 1), down=intent.down)
    return propose(intent, BoundMethod(method), np.array(mbps, float), measurements)


def north(part):
    """A to D has this part by B and C."""
    routes = [Route(path("ABCD"), share=part), Route(path("AEFD"), share=1 - part)]
    return NORTH.replace(trunks=[Trunk(SCENARIO.demands[0], routes), NORTH.trunks[1]])


def policed(*parts):
    trunks = [replace(t, admitted=part) for t, part in zip(NORTH.trunks, parts, strict=True)]
    return NORTH.replace(trunks=trunks)


@pytest.mark.parametrize(
    ("old", "new", "mbps", "better", "reason"),
    [
        (NORTH, BOTH, (12, 0), True, "1.2 → 0.6, delivered 83.3% → 100.0%"),
        (north(0.52), BOTH, (8, 0), False, "0.416 → 0.4: not better by the margin of 5%"),
        (north(0.54), BOTH, (8, 0), True, "0.432 → 0.4: better"),
        # A lower peak that comes of policing, to 0.5 Mbit/s, is none.
        (NORTH, policed(0.5, 1), (8, 0), False, "it would deliver less"),
        (policed(0.5, 1), NORTH, (8, 0), True, "delivered 6.2% → 100.0%"),
        # A small trunk that is starved counts, though it is under the margin of the total.
        (policed(0.05, 1), NORTH, (0.1, 9), True, "delivered 99.5% → 100.0%"),
    ],
)
def test_a_plan_is_better_if_it_delivers_more_or_lowers_the_peak(old, new, mbps, better, reason):
    verdict = judge(intent_of(old), intent_of(new), evidence(*mbps))
    assert verdict.better == better and reason in verdict.reason


def test_a_gain_within_the_noise_waits_until_enough_packets_confirm_it():
    old, new, seen = intent_of(north(0.6)), intent_of(BOTH), evidence(8, 0, packets_per_mbps=50)
    patient = Judge()
    verdicts = [patient.verdict(old, new, seen) for _ in range(3)]
    assert verdicts[0].unsure and verdicts[2].better


@pytest.mark.parametrize(("first_mbps", "corrected"), [(4, True), (8, False)])
def test_a_plan_that_was_fitted_to_half_of_a_shift_is_corrected_at_once(first_mbps, corrected):
    fitted, patient = intent_of(north(0.6)), Judge()
    first, second = (evidence(mbps, 0, packets_per_mbps=50) for mbps in (first_mbps, 8))
    assert patient.verdict(intent_of(NORTH), fitted, first).better
    assert patient.verdict(fitted, intent_of(BOTH), second).better == corrected


def test_a_link_that_carries_far_more_than_planned_is_named():
    links = np.zeros(len(NETWORK.links))
    links[list(path("ABCD"))] = 8
    rates = Rates(None, 0, 1, {}, links, *[None] * 6)
    assert "A→B measures 0.8, not 0.4" in discrepancy(intent_of(BOTH), evidence(8, 0), rates)
    assert not discrepancy(intent_of(NORTH), evidence(8, 0), rates)


def test_fitting_the_noise_of_steady_traffic_is_never_better():
    """By the margin alone, many of these plans would be."""
    pairs, rng = ["AD", "BC", "EF", "AC", "BD", "ED"], np.random.default_rng(1)
    scenario = Scenario(NETWORK, [Demand(*pair, 2.0) for pair in pairs])
    intent, verdicts = intent_of(routefw.plan(scenario, "min-max")), []
    for _ in range(40):
        mbps = rng.poisson(100, len(pairs)) / 50
        new = proposed(intent, "min-max", *mbps)
        verdicts.append(judge(intent, new, evidence(*mbps, packets_per_mbps=50)))
    assert any(v.unsure for v in verdicts) and not any(v.better for v in verdicts)


def test_the_traffic_of_connections_stays_on_their_routes():
    intent, trunks = intent_of(NORTH), [demand.key for demand in SCENARIO.demands]
    offered, held, links = np.array([9.0, 0]), np.array([7.0, 0]), np.zeros(len(NETWORK.links))
    rates = Rates(intent, 0, 1, {}, links, links, trunks, offered, held, offered * 1e6, None)
    connection = Connection("c", call(6.0), Match(), Decision(path("AEFD")))
    seen = Evidence.of(rates, [connection], np.zeros(2))
    assert "0.6 → 0.8: not better" in judge(intent, intent_of(SOUTH), seen).reason


@pytest.mark.parametrize("method", ["cspf", "max-flow", "semi-oblivious"])
def test_no_trunk_loses_its_routes_for_being_idle_or_too_large(method):
    plan = routefw.plan(SCENARIO, method)
    new = proposed(intent_of(plan), method, 50, 0).plan
    large, idle = (new.trunk_index[demand.key] for demand in SCENARIO.demands)
    assert large.admitted > 0 and (idle.routes, idle.admitted) == (plan.trunks[1].routes, 1)
    assert Router(new).admit("call", call(source="D", target="A")).admitted


def test_a_policer_gets_the_rate_that_the_method_chose_for_the_measured_load():
    trunk = proposed(intent_of(routefw.plan(SCENARIO, "max-flow")), "max-flow", 50, 1).plan.trunks[
        0
    ]
    assert trunk.admitted * trunk.demand.mbps == pytest.approx(20)


def test_a_plan_adapted_during_a_failure_is_stored_with_one_for_afterwards(tmp_path):
    intent = intent_of(
        routefw.plan(SCENARIO, "min-max"), failed=frozenset(NETWORK.find_links("B,C"))
    )
    adapted = with_documents(proposed(intent, "min-max", 8, 1))
    with closing(Store(tmp_path / "db")) as store, store.saving(adapted, {}):
        pass
    with closing(Store(tmp_path / "db")) as store:
        found, _ = store.intent()
    assert found.revision == intent.revision and found.applied == intent.applied
    assert [nodes_on(route.links) for route in found.plan.trunks[0].routes] == ["AEFD"]
    assert [route.share for route in found.base.trunks[0].routes] == pytest.approx([0.5, 0.5])
    assert [demand.mbps for demand in found.plan.scenario.demands] == [8, 1]


def test_routine_decisions_do_not_push_other_events_out_of_the_history(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "EVENTS_KEPT", 5)
    monkeypatch.setattr(store_module, "ROUTINE_EVENTS_KEPT", 2)
    with closing(Store(tmp_path / "db")) as store:
        for number in range(100):
            store.save_event(Event(1, 0.0, "kind", str(number), ""), routine=number % 30 > 0)
        assert [event.subject for event in store.events(100)] == ["30", "60", "90", "98", "99"]


@pytest.mark.parametrize("name", ["now.csv", "now.yaml"])
def test_a_saved_matrix_reads_back_with_its_names_as_text(tmp_path, name):
    network = routefw.Network.duplex([("=A", "Zürich, HB", 10.0)])
    scenario = Scenario(network, [Demand("=A", "Zürich, HB", 9.0, vpn="red", duplex=True)])
    ends = {"service": scenario.services[0].name, "vpn": "red"}
    traffic = pb.Traffic(time_s=1e9, interval_s=1)
    traffic.demands.add(source="=A", target="Zürich, HB", mbps=1.5, **ends)
    traffic.demands.add(source="Zürich, HB", target="=A", mbps=2.5, way_back=True, **ends)
    Recording(tmp_path / name, series=False).add(traffic, lambda: scenario)
    read = routefw.load(scenario, demands=tmp_path / name)
    assert read.demands == (replace(scenario.demands[0], mbps=2.5),)


def test_a_saved_scenario_keeps_its_idle_pairs(tmp_path):
    traffic = pb.Traffic(demands=[{"source": "A", "target": "D", "service": "default", "mbps": 0}])
    Recording(tmp_path / "now.yaml", series=False).add(traffic, lambda: SCENARIO)
    assert [demand.mbps for demand in routefw.load(tmp_path / "now.yaml").demands] == [1e-6, 1]
