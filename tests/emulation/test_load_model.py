"""What is sent under load and what is expected of it, without any switch."""

import numpy as np
import pytest

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Service, Trunk
from routefw.formats import parse_fault
from routefw.model import Series, Sinusoid
from routefw.routing import routes_in_force
from routefw_emulation.load.forecast import Forecast, Routing, shapes_of
from routefw_emulation.load.schedule import CLUMP, draw_schedule
from routefw_emulation.load.timetable import Load, Timetable
from routefw_emulation.traffic.frames import build_load, load_ending, load_serial_of, serial_of
from routefw_emulation.traffic.offering import FRAME_MBIT

LINE = Network.duplex([("A", "B", 10), ("B", "C", 10)])
CLASSES = Service("voice", dscp=46), Service("bulk", best_effort=True)


def forecast(plan, mbps=None, length_s=8.0):
    scenario = plan.scenario
    offered = scenario.demand_arrays.mbps if mbps is None else np.array(mbps, float)
    flows, shapes = np.full(len(offered), 2000), shapes_of(scenario.network)
    return Forecast(Routing(routes_in_force(plan)), offered, length_s, flows, shapes)


def timetable(*demands, faults=(), **load):
    plan = routefw.plan(Scenario(LINE, demands))
    return Timetable(plan, map(parse_fault, faults), Load(**load))


def test_what_one_link_drops_is_not_expected_on_the_next():
    expected = forecast(routefw.plan(Scenario(LINE, [Demand("A", "C", 20), Demand("B", "C", 10)])))
    assert expected.shares.value == pytest.approx([0.25, 0.5])
    assert expected.carried_mbps.value == pytest.approx([10, 0, 10, 0])
    assert expected.dropped_mbps.value == pytest.approx([10, 0, 10, 0])
    assert expected.max_utilization == pytest.approx(3)


def test_best_effort_is_expected_to_get_what_qos_leaves_and_to_wait_alone():
    demands = [Demand("A", "C", 6, "voice", duplex=True), Demand("B", "A", 8, "bulk")]
    expected = forecast(routefw.plan(Scenario(LINE, demands, CLASSES)))
    assert expected.shares.value == pytest.approx([1, 0.5])
    assert expected.shares.chance[0] == 0
    # A queue of 62 packets that drops at its head, and is sent 1,000 a second.
    assert expected.latency_s() == pytest.approx([0, 0.062])


@pytest.mark.parametrize(("offered", "share"), [(8, 0.25), (4, 0.5), (1, 1)])
def test_a_meter_is_expected_to_pass_its_rate_whatever_is_offered(offered, share):
    demand = Demand("A", "B", 8)
    plan = Plan(Scenario(LINE, [demand]), (Trunk(demand, (Route((0,)),), admitted=0.25),))
    assert forecast(plan, [offered]).shares.value == pytest.approx([share])


def test_chance_is_allowed_less_in_a_longer_run():
    plan = routefw.plan(Scenario(LINE, [Demand("A", "C", 20)]))
    short, long = (forecast(plan, length_s=s).shares.chance[0] for s in (1, 100))
    assert long < 0.02 < 0.05 < short


def test_the_scenario_shrinks_to_the_rate_and_keeps_its_utilization():
    table = timetable(Demand("A", "C", 15, duplex=True), packets_per_s=1000)
    assert table.packets_per_s == pytest.approx(1000, rel=0.005)
    assert 2 * table.mbps.sum() == pytest.approx(1000 * FRAME_MBIT, rel=0.005)
    assert routefw.evaluate(table.plan).max_utilization == pytest.approx(1.5)


def test_a_series_and_its_faults_are_squeezed_alike():
    demand = Demand("A", "C", 4, profile=Series(300, (1, 3, 2, 0)))
    table = timetable(demand, faults=["link:A,B@5min+5min"], duration_s=8)
    assert table.time == 150
    assert table.starts_s.tolist() == [0, 2, 4, 6]
    assert (table.mbps * table.size).ravel() == pytest.approx([4, 12, 8, 0])
    assert [(fault.at_s, fault.duration_s) for fault in table.faults] == [(2, 2)]


def test_a_long_series_is_sampled_and_the_notes_say_so():
    table = timetable(Demand("A", "C", 4, profile=Series(300, range(1, 101))), duration_s=4)
    assert [table.matrix(step) for step in range(4)] == [12, 37, 62, 87]
    assert any("4 of the 100 matrices" in note for note in table.notes())


def test_a_sinusoid_is_played_in_steps():
    table = timetable(Demand("A", "C", 4, profile=Sinusoid(0.5, 86_400)))
    waves = 4 + 2 * np.sin(2 * np.pi * (np.arange(12) + 0.5) / 12)
    assert (table.mbps * table.size).ravel() == pytest.approx(waves)


def test_packets_are_spaced_at_random_over_many_flows_at_an_exact_rate():
    table = timetable(Demand("A", "C", 4, profile=Series(4, (1, 2))), Demand("C", "B", 0))
    schedule = draw_schedule(table, lambda *key: key)
    assert set(schedule.flows) == {("A", "C", "default", None)}
    counts = np.histogram(schedule.due_s, [0, 4, 8])[0]
    assert counts == pytest.approx(table.mbps[:, 0] * 4 / FRAME_MBIT, abs=2 * CLUMP)
    during = (schedule.due_s > 0) & (schedule.due_s < 4)
    gaps_s = np.diff(schedule.due_s[during])
    assert gaps_s.std() / gaps_s.mean() == pytest.approx(1, abs=0.15)  # As Poisson's.
    assert len(set(schedule.chosen[during])) > 5000


@pytest.mark.parametrize("serial", [0, 1, 0x12345678])
def test_every_frame_of_a_flow_has_a_right_checksum(serial):
    addresses = bytes([10, 0, 0, 1, 10, 0, 1, 1])
    frame = build_load(addresses, (1024, 9), 46, None, 1000) + load_ending(serial)
    assert (len(frame), load_serial_of(frame), serial_of(frame)) == (1000, serial, None)
    words = np.frombuffer(addresses + frame[34:], ">u2").astype(int)
    assert (words.sum() + 6 + len(frame[34:])) % 0xFFFF == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"traffic": True, "backend": "rootless"}, "backend mininet or frr.*routefw evaluate"),
        ({"traffic": True, "replay": True}, "choose one"),
        ({"adapt_s": 2}, "--adapt is for a run under load; add --traffic"),
        ({"packets_per_s": 500}, "--rate is for a run under load; add --traffic"),
        ({"duration_s": 5}, "add --replay or --traffic"),
    ],
)
def test_flags_that_do_not_go_together_are_refused_by_name(arguments, message):
    with pytest.raises(routefw.RoutefwError, match=message) as refusal:
        routefw.emulate(Scenario(LINE, [Demand("A", "C", 4)]), **arguments)
    assert refusal.value.exit_status == 2


def test_a_load_that_cannot_be_played_is_refused():
    with pytest.raises(InputError, match="every demand is 0"):
        timetable(Demand("A", "C", 0))
    with pytest.raises(InputError, match="lower --rate or --duration"):
        timetable(Demand("A", "C", 4), duration_s=86_400)
