"""Real load on Open vSwitch. ``scripts/validate load`` runs these at their full length."""

import os
import signal
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import routefw
from routefw import Demand, Network, Plan, Route, Scenario, Service, Trunk
from routefw.formats import parse_fault
from routefw.model import Series
from routefw_emulation import Emulation, Testbed, verify
from routefw_emulation.load.checking import check_load
from routefw_emulation.load.timetable import Load, Timetable
from routefw_emulation.traffic.offering import FRAME_MBIT
from tests.emulation.cases import FULL, LOWER, UPPER, bypass, failed, ring

pytestmark = [pytest.mark.mininet, pytest.mark.paced]

UPPER_DELAY_S = 0.015
RING = Network(
    ring().nodes,
    [replace(link, delay_s=UPPER_DELAY_S / 3) if link.id < 6 else link for link in ring().links],
)
"""The upper way has delays and the lower none, so both kinds of queue device are used."""

CLASSES = Service("voice", dscp=46), Service("bulk", best_effort=True)
BACK_BY_LOWER = RING.mirror(LOWER)


@pytest.fixture(scope="module")
def bed():
    plan = routefw.plan(Scenario(RING, [Demand("A", "D", 1)]))
    with Testbed(plan, backend="mininet", web="127.0.0.1:0") as running:
        yield running


def under_load(bed, plan, *faults, meanwhile=None, **load):
    """Without the probes, which other tests cover. ``meanwhile`` starts with the load."""
    bed.apply(plan)
    timetable = Timetable(plan, map(parse_fault, faults), Load(**load))
    result, begun = Emulation(plan, "mininet", bed.encoding), threading.Event()
    bed.progress = lambda text: text.startswith("under load") and begun.set()
    with ThreadPoolExecutor(1) as beside:
        work = beside.submit(lambda: meanwhile and begun.wait(60) and meanwhile())
        check_load(bed, result, timetable, {})
    return (result, work.result()) if meanwhile else result


def by_name(rows):
    return {row.name: row for row in rows}


def mixed_plan():
    """Voice and too much bulk share the upper way, and a trunk admitted by half has the lower."""
    voice, bulk = Demand("A", "D", 6, "voice"), Demand("A", "D", 8, "bulk")
    policed, small = Demand("D", "A", 6, "bulk"), Demand("B", "A", 1, "bulk")
    trunks = [Trunk(demand, (Route(UPPER),)) for demand in (voice, bulk)]
    trunks.append(Trunk(policed, (Route(BACK_BY_LOWER),), admitted=0.5))
    trunks.append(Trunk(small, (Route((1,)),)))
    return Plan(Scenario(RING, [voice, bulk, policed, small], CLASSES), trunks)


def test_qos_goes_first_a_meter_holds_and_the_queue_is_bounded(bed):
    result = under_load(bed, mixed_plan(), duration_s=1.5, packets_per_s=2000)
    assert result.ok, result.problems
    assert {"load: priority", "load: policing"} < {check.name for check in result.checks}
    voice, bulk, policed, _ = result.traffic.trunks
    assert voice.packets_lost == 0
    assert voice.measured_latency_s == pytest.approx(UPPER_DELAY_S, abs=0.002)
    assert (bulk.delivered_mbps, policed.delivered_mbps) == pytest.approx((4, 3), abs=0.2)
    assert bulk.measured_latency_s == pytest.approx(bulk.predicted_latency_s, rel=0.2)
    first = result.traffic.links[UPPER[0]]
    assert (first.measured_mbps, first.measured_loss) == pytest.approx((10, 4 / 14), rel=0.05)
    totals = [
        result.to_json()["traffic"][f"{x}_mbps"] for x in ("offered", "predicted", "delivered")
    ]
    assert totals == pytest.approx([21, 14, 14], rel=0.02)


def test_a_lost_marking_a_way_round_the_meter_and_a_hole_are_caught(bed):
    bed.ovs.ofctl("add-flow", bed.bridge("B"), "priority=60000,in_port=1,ip,actions=drop")
    bypass(bed, BACK_BY_LOWER)
    unmarked = "priority=60000,in_port=1,ip,ip_dscp=46,actions=set_field:0->ip_dscp,output:2"
    bed.ovs.ofctl("add-flow", bed.bridge("A"), unmarked)
    bypass(bed, UPPER, "tcp,ip_dscp=0")
    result = under_load(bed, mixed_plan(), duration_s=1, packets_per_s=2000)
    for bridge in bed.wiring.dpids:
        bed.ovs.ofctl("del-flows", bridge, "table=0,cookie=0/-1")
    names = "link loads", "throughput", "priority", "policing", "latency"
    assert failed(result) >= {f"load: {name}" for name in names}
    assert not result.check("load: delivered").ok
    assert "A→D (voice)" in result.check("load: priority").problems[0]


def test_a_switch_that_stalls_makes_the_run_inconclusive_though_nothing_is_lost(bed):
    def stall():
        time.sleep(0.8)
        os.kill(bed.ovs.process.pid, signal.SIGSTOP)
        time.sleep(0.1)
        os.kill(bed.ovs.process.pid, signal.SIGCONT)

    plan = routefw.plan(Scenario(RING, [Demand("A", "D", 1)]))
    result, _ = under_load(bed, plan, meanwhile=stall, duration_s=1, packets_per_s=500)
    assert result.traffic.trunks[0].packets_lost == 0
    assert {check.status for check in result.checks} == {"inconclusive"}
    assert "could not keep up" in result.problems[0]


def test_a_cut_moves_a_trunk_onto_a_link_that_then_overflows(bed):
    demands = Demand("A", "D", 7), Demand("E", "F", 7), Demand("D", "F", 2)
    routes = (Route(UPPER), Route(LOWER, "backup")), (Route((8,)),), (Route((11,)),)
    plan = Plan(Scenario(RING, demands), map(Trunk, demands, routes))
    result = under_load(bed, plan, "link:B,C@1s", duration_s=2, packets_per_s=1500)
    assert result.ok, result.problems
    before, after = result.traffic.periods
    assert (before.delivered_mbps, after.delivered_mbps) == pytest.approx((16, 12), rel=0.02)
    assert result.check("no loss: link:B,C").measured > 50
    assert not bed.faults


def test_the_controller_ends_an_overload_and_then_leaves_the_plan_alone(bed):
    """The second demand grows until it overloads a link that the first need not use."""
    interval_s, calm, busy = 1, 2, 24 if FULL else 5
    shifting = Series(interval_s, [0.1] * calm + [1] * busy)
    demands = [Demand("A", "D", 6), Demand("B", "C", 9, profile=shifting), Demand("D", "A", 4)]
    scenario = Scenario(RING, demands)
    plan = routefw.plan(scenario.at_matrix(0), "min-max").carried_over(scenario)
    assert routefw.evaluate(plan.carried_over(scenario.at_matrix(calm))).max_utilization > 1.1
    page = f"http://{bed.web_address}/"
    result, status = under_load(
        bed,
        plan,
        meanwhile=lambda: urllib.request.urlopen(page, timeout=60).status,
        duration_s=(calm + busy) * interval_s,
        packets_per_s=2000,
        adapt_s=interval_s,
    )
    assert result.ok, result.problems
    assert status == 200
    traffic, deadline_s = result.traffic, (calm + 3) * interval_s
    assert "adapted" in {each.outcome for each in traffic.decisions}
    for period in traffic.periods:
        if period.end_s > deadline_s:
            assert period.max_utilization < 1
            assert period.delivered_mbps == pytest.approx(period.offered_mbps, rel=0.002)
    assert by_name(traffic.trunks)["D→A"].packets_lost == 0
    later = [each.outcome for each in traffic.decisions if each.time_s > deadline_s]
    assert set(later) == {"kept"}
    assert len(later) >= busy - 4


def abilene(corpus, method, load=1.0):
    graph, demands = (corpus / f"repetita/Abilene.{end}" for end in ("graph", "0000.demands"))
    return routefw.plan(routefw.load(graph, demands=demands, load=load), method)


def test_ecmp_loses_on_abilene_what_the_model_says_and_the_controller_measures_the_matrix(
    corpus, routefw_testbed
):
    plan, length_s = abilene(corpus, "ecmp"), 8 if FULL else 2
    bed = routefw_testbed(plan, backend="mininet")
    result, measured = under_load(
        bed, plan, meanwhile=lambda: bed.controller.traffic(length_s - 1), duration_s=length_s
    )
    assert result.ok, result.problems
    traffic = result.traffic
    assert traffic.predicted_mbps / traffic.offered_mbps == pytest.approx(0.9406, abs=1e-4)
    assert traffic.delivered_mbps / traffic.offered_mbps == pytest.approx(0.9406, abs=0.02)

    seen_mbps = {(row.source, row.target): row.mbps for row in measured.demands}
    large = [trunk for trunk in traffic.trunks if trunk.packets_sent >= 100 * length_s]
    assert large
    for trunk in large:
        sent_mbps = trunk.packets_sent * FRAME_MBIT / length_s
        assert seen_mbps[trunk.source, trunk.target] == pytest.approx(sent_mbps, rel=0.05)


full_only = pytest.mark.skipif(not FULL, reason="scripts/validate load runs it")


@full_only
@pytest.mark.parametrize("encoding", ["mpls", "flow", "sr"])
def test_min_max_delivers_all_on_abilene(corpus, encoding):
    result = routefw.emulate(abilene(corpus, "min-max"), traffic=True, encoding=encoding)
    assert result.ok, result.problems
    assert result.traffic.delivered_mbps >= 0.995 * result.traffic.offered_mbps


@full_only
def test_idle_paths_on_abilene_take_their_links_delays(corpus, routefw_testbed):
    plan = abilene(corpus, "shortest-path", load=0.3)
    result = verify(routefw_testbed(plan), traffic=True)
    assert result.ok, result.problems
    links = plan.scenario.network.links
    delays_s = {t.name: sum(links[n].delay_s for n in t.routes[0].links) for t in plan.trunks}
    errors_s = np.array([t.measured_latency_s - delays_s[t.name] for t in result.traffic.trunks])
    print(f"latency less the links' delays: {errors_s.min():.4f} to {errors_s.max():.4f} s")
    assert abs(errors_s).max() <= 0.002
