import pytest

import routefw
from routefw import Demand, Fault, InputError, Scenario, Service, Sinusoid
from routefw.simulation import generate_trace
from routefw_emulation.checks.faults import timeline
from routefw_emulation.scaling import scale_for_replay
from routefw_emulation.traffic.lanes import lanes_of, sample_lanes
from tests.emulation.cases import ring


def test_a_scaled_scenario_keeps_its_load_per_capacity_and_fits_the_budget():
    scenario = routefw.load("example:ten-node-a")
    scaled = scale_for_replay(scenario, requests=2000)

    def fill(each):
        return each.total_demand_mbps / each.network.capacities_mbps.sum()

    assert scaled.size > 5
    assert fill(scaled.scenario) == pytest.approx(fill(scenario), rel=0.02)
    assert len(generate_trace(scaled.scenario, scaled.duration_s)) == pytest.approx(2000, rel=0.1)


def test_a_day_of_load_and_its_faults_are_squeezed_into_the_trace():
    demand = Demand("A", "D", 8.0, profile=Sinusoid(0.5, period_s=86_400))
    fault = Fault("switch", "B", at_s=43_200, duration_s=3600)
    scaled = scale_for_replay(Scenario(ring(), [demand], faults=[fault]))
    assert scaled.scenario.demands[0].profile.period_s == pytest.approx(scaled.duration_s)
    assert scaled.scenario.faults[0].at_s == pytest.approx(scaled.duration_s / 2)


def test_a_scenario_without_calls_cannot_be_replayed():
    scenario = Scenario(ring(), [Demand("A", "D", 1, "web")], [Service("web", best_effort=True)])
    with pytest.raises(InputError, match="no calls to replay"):
        scale_for_replay(scenario)


def test_a_sample_covers_every_lsp_and_stands_for_every_demand():
    lanes = lanes_of(routefw.plan(routefw.load("example:vpn")))
    sample = sample_lanes(lanes, 1000, seed=0)
    assert len(sample) < len(lanes) / 2
    assert {(x.trunk.service, x.routes) for x in sample} == {
        (x.trunk.service, x.routes) for x in lanes
    }
    assert sum(x.mbps() for x in sample) == pytest.approx(sum(x.mbps() for x in lanes))


def order(*faults):
    return [("+" if begins else "-") + fault.name for fault, begins in timeline(faults)]


def test_faults_without_a_duration_overlap_and_are_repaired_at_the_end():
    steps = order(Fault("controller"), Fault("link", "A,B"))
    assert steps == ["+controller", "+link:A,B", "-link:A,B", "-controller"]


def test_timed_faults_are_played_in_order_of_time():
    steps = order(Fault("switch", "A", 30, 5), Fault("link", "A,B", 10, 10))
    assert steps == ["+link:A,B", "-link:A,B", "+switch:A", "-switch:A"]


def test_a_replan_first_brings_the_controller_back():
    steps = order(Fault("controller"), Fault("replan", "ecmp"))
    assert steps == ["+controller", "-controller", "+replan:ecmp"]
