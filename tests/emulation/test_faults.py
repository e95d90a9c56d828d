import pytest

import routefw
from routefw import Fault, InputError
from routefw_emulation import verify
from tests.emulation.cases import BACKENDS, FULL, LOWER, UPPER, both_ways, failed, protected_plan

pytestmark = pytest.mark.openvswitch


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_protected_trunk_turns_back_to_its_backup_with_the_controller_dead(ring_bed, backend):
    bed = ring_bed(protected_plan(), backend)
    result = verify(bed, faults=["controller", "link:B,C"], packets=20)
    assert result.ok, result.problems
    assert result.check("recovery: link:B,C").ok
    # Each direction asks, and under Mininet the hosts connect too.
    assert result.check("ARP: controller killed").measured == 2 + (backend == "mininet")

    bed.fail("controller")
    bed.fail("link:B,C")
    assert bed.probe("A", "D").links == (UPPER[0], UPPER[0] + 1, *LOWER)


@pytest.mark.mininet
def test_no_packet_is_lost_over_replans_and_a_controller_restart():
    replans = ["replan:ecmp", "replan:shortest-path"] * (10 if FULL else 2)
    faults = [*replans, "controller"]
    result = routefw.emulate(both_ways(), backend="mininet", faults=faults, packets=20)
    assert result.ok, result.problems
    assert [fault.packets_lost for fault in result.faults] == [0] * (len(replans) + 2)
    assert min(fault.packets_sent for fault in result.faults) >= 200


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_scenario_s_own_timeline_is_played(backend):
    faults = Fault("switch", "F", 60, 10), Fault("link", "B,C", 10, 10)
    result = routefw.emulate(both_ways(faults=faults), "ecmp", backend=backend, packets=20)
    assert result.ok, result.problems
    events = [fault.name for fault in result.faults]
    assert events == ["link:B,C", "link:B,C repaired", "switch:F", "switch:F repaired"]
    assert result.faults[0].packets_lost > 0
    assert result.faults[0].recovery_s > 0


def test_a_broken_backup_fails_the_recovery(ring_bed, monkeypatch):
    monkeypatch.setattr("routefw_emulation.checks.recovery.RECOVERY_S", 0.5)
    bed = ring_bed(protected_plan())
    bed.ovs.ofctl("add-flow", bed.bridge("E"), "priority=60000,mpls,actions=drop")
    result = verify(bed, faults=["link:B,C"], packets=20)
    assert failed(result) == {"recovery: link:B,C", "routes: link:B,C"}
    assert "trunk A↔D" in result.problems[0]


def test_a_replan_that_breaks_before_it_makes_is_caught(ring_bed, monkeypatch):
    bed = ring_bed(routefw.plan(both_ways()))
    apply = bed.apply

    def careless(plan):
        bed.ovs.ofctl("add-flow", bed.bridge("A"), "priority=60000,tcp,actions=drop")
        apply(plan)
        bed.ovs.ofctl("--strict", "del-flows", bed.bridge("A"), "priority=60000,tcp")

    monkeypatch.setattr(bed, "apply", careless)
    assert failed(verify(bed, faults=["replan:ecmp"], packets=20)) == {"no loss: replan:ecmp"}


def test_a_trunk_that_the_controller_never_reroutes_is_caught(routefw_testbed):
    # On a manual clock, the controller waits to be told of a change.
    bed = routefw_testbed(routefw.plan(both_ways()), backend="rootless", manual_clock=True)
    result = verify(
        bed, faults=["link:A,B" if bed.probe("A", "D").links == UPPER else "link:A,E"], packets=20
    )
    assert "trunk A→D is left down" in result.problems[0]


def test_a_wrong_fault_is_refused_before_anything_is_built():
    with pytest.raises(InputError, match='unknown link "A,D"'):
        routefw.emulate(both_ways(), faults=["link:A,D"])
    with pytest.raises(InputError, match="while switch:B is off"):
        routefw.emulate(both_ways(), faults=["switch:B", "replan:ecmp"])
    with pytest.raises(InputError, match='unknown method "ecpm"'):
        routefw.emulate(both_ways(), faults=["replan:ecpm"])
