from dataclasses import replace
from functools import partial

import pytest

import routefw
from routefw import Calls, Demand, Fault, Scenario, Service
from routefw.routing import use_plugin
from routefw.simulation import Restoration, generate_trace, replay
from routefw_emulation import Check, verify
from routefw_emulation.replay import Replay
from tests.emulation.cases import LOWER, UPPER, bypass, failed, protected_plan, rewrite, ring

pytestmark = pytest.mark.openvswitch

VOICE = Service("voice", calls=Calls(1.0, holding_s=60), dscp=46)
WEB = Service("web", best_effort=True)

TWO_FACED = '''
"""Routes one way in the controller, and another in the simulator."""
import os
from routefw import Plan, Route, hookimpl

@hookimpl
def update_paths(scenario):
    path = (0, 2, 4) if "OVS_RUNDIR" in os.environ else (6, 8, 10)
    return Plan.from_routes(scenario, lambda demand: [Route(path)])
'''


@pytest.fixture(autouse=True)
def _policing_only_when_paced(request, monkeypatch):
    """A meter is measured by the paced tests, which leave the cores mostly idle."""
    if not request.node.get_closest_marker("paced"):
        unpaced = Check.not_run("policing", "the test is not paced")
        monkeypatch.setattr("routefw_emulation.replay.check_policing", lambda *_: unpaced)


def voice(mbps=9.0, **fields):
    return Scenario(ring(), [Demand("A", "D", mbps, "voice")], [VOICE], **fields)


def voice_and_web():
    demands = [Demand("A", "C", 6.0, "voice"), Demand("A", "C", 1.0, "web")]
    return Scenario(ring(), demands, [VOICE, WEB])


@pytest.mark.parametrize(
    ("method", "example"), [("vpn-te", "example:vpn"), ("protected", "example:metro")]
)
def test_a_small_case_of_each_planner_passes(method, example):
    scenario = routefw.load(example)
    near = [node.name for node in scenario.network.nodes[:4]]
    demands = [d for d in scenario.demands if d.source in near and d.target in near]
    small = replace(scenario, demands=demands)
    result = routefw.emulate(small, method, backend="rootless", packets=500)
    assert result.ok, result.problems
    assert result.packets_received >= len(demands) > 10


@pytest.mark.parametrize(
    ("method", "example"),
    [
        ("dar", "ten-node-a"),
        ("modr", "ten-node-a"),
        ("dmar", "ten-node-a"),
        ("mor-s2", "eight-node"),
        ("be-friendly", "usnet"),
        ("cspf", "usnet"),
    ],
)
def test_a_small_replay_of_each_method_passes(method, example):
    scenario = routefw.load(f"example:{example}", load=1.3)
    if len(scenario.demands) > 1000:
        scenario = replace(scenario, demands=scenario.demands[::13]).scaled(13)
    settings = {"backend": "rootless", "requests": 300, "packets": 500}
    result = routefw.emulate(scenario, method, replay=True, **settings)
    assert result.ok, result.problems
    assert result.check("decisions").measured == result.replay["calls"] > 200
    assert (result.replay["updates"] > 0) == (method in ("modr", "dmar", "mor-s2"))
    if example == "ten-node-a":
        assert result.replay["blocked"] > 0
        assert result.replay["overflowed"] > 0
        assert (result.replay["plan_changes"] > 0) == (method != "dar")


@pytest.mark.paced
def test_a_recorded_trace_is_played_as_it_is(cli, tmp_path):
    routefw.save_plan(routefw.plan(voice()), tmp_path / "plan.json")
    rows = ["time,source,target,holding,bandwidth", "1,A,D,10,6", "2,A,D,10,6", "20,A,D,10,6"]
    (tmp_path / "calls.csv").write_text("\n".join(rows))
    run = cli("emulate", "plan.json", "--trace", "calls.csv", "--packets", 20, "--json").json
    assert (run["replay"]["calls"], run["replay"]["blocked"]) == (3, 1)


def test_calls_and_simulator_agree_through_every_kind_of_fault():
    faults = ["link:B,C@60+60", "controller@150", "switch:A@200+40", "replan:ecmp@280"]
    result = routefw.emulate(voice(), "dar", faults=faults, replay=True, duration_s=360, packets=20)
    assert result.ok, result.problems
    assert len(result.faults) == 6


def test_protected_calls_move_to_their_backup():
    plan = protected_plan()
    scenario = replace(plan.scenario, services=[replace(VOICE, name="default")])
    fault = Fault("link", "B,C", 100, 50)
    result = routefw.emulate(
        replace(plan, scenario=scenario), faults=[fault], replay=True, duration_s=200, packets=20
    )
    assert result.ok, result.problems
    assert result.check("recovery: link:B,C at 100 s").ok


def test_a_method_that_decides_otherwise_in_the_controller_is_caught(tmp_path):
    (tmp_path / "two_faced.py").write_text(TWO_FACED)
    method = use_plugin(tmp_path / "two_faced.py")
    result = routefw.emulate(voice(), method, replay=True, requests=40, packets=20)
    assert failed(result) == {"decisions", "plan updates"}


@pytest.mark.paced
def test_a_way_round_admission_fails_routes_refusals_and_policing(routefw_testbed):
    replay = Replay(voice(), routefw.plan, requests=40)
    bed = routefw_testbed(replay.plan, backend="rootless", manual_clock=True)
    bypass(bed, LOWER if bed.probe("A", "D").links == UPPER else UPPER, "tcp,tp_dst=100")
    assert failed(replay.run(bed, packets=20)) == {"call routes", "no service", "policing"}


@pytest.mark.mininet
@pytest.mark.paced
def test_qos_survives_a_flood_only_while_it_is_marked(routefw_testbed):
    bed = routefw_testbed(routefw.plan(voice_and_web()), backend="mininet")
    result = verify(bed, packets=20)
    assert result.ok, result.problems
    assert result.check("best-effort share").measured == pytest.approx(4.0, abs=0.5)

    rewrite(bed, "A", "flows", r"5->mpls_tc", "0->mpls_tc")
    rewrite(bed, "B", "flows", r"mpls_tc=5", "mpls_tc=0")
    assert "QoS under overload" in failed(verify(bed, packets=20))


@pytest.mark.mininet
@pytest.mark.paced
def test_a_method_s_promise_to_best_effort_is_kept_and_its_calls_are_policed():
    result = routefw.emulate(voice_and_web(), "be-friendly", replay=True, requests=20, packets=20)
    assert result.ok, result.problems
    assert "best_effort_floor_mbps" in result.plan.metrics
    assert all(result.check(x).ok for x in ("policing", "QoS under overload", "best-effort share"))


@pytest.mark.mininet
@pytest.mark.paced
def test_a_broken_promise_to_best_effort_is_caught(routefw_testbed):
    def promising(floor_mbps, scenario):
        metrics = {"best_effort_floor_mbps": [floor_mbps] * len(scenario.network.links)}
        return replace(routefw.plan(scenario), metrics=metrics)

    replay = Replay(voice_and_web(), partial(promising, 9.9), requests=20)
    bed = routefw_testbed(replay.plan, backend="mininet", manual_clock=True)
    assert failed(replay.run(bed, packets=20)) == {"best-effort share"}


def test_queues_are_listed_as_not_run_without_mininet():
    run = routefw.emulate(voice_and_web(), backend="rootless", packets=20).to_json()
    assert run["ok"]
    assert {"QoS under overload", "best-effort share"} <= {each["name"] for each in run["not_run"]}


def test_the_controller_restores_the_calls_that_the_simulator_restores():
    """Twelve Erlangs do not fit on one way round, so some calls must wait for others to end."""
    faults = [Fault("link", "B,C", 100.0, 60.0), Fault("link", "E,F", 180.0, 20.0)]
    scenario = voice(12.0, faults=faults)
    trace = generate_trace(scenario, 220.0, seed=1)
    events = replay(routefw.plan(scenario, "cspf"), trace, restore=True)
    times = {event.time_s for event in events if isinstance(event, Restoration) and event.moved}
    assert 100.0 in times and times - {100.0, 160.0, 180.0, 200.0}
    result = routefw.emulate(
        scenario, "cspf", backend="rootless", packets=100, trace=trace, restore=True
    )
    assert result.ok, result.problems
