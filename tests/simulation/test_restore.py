"""Cut calls that are routed again."""

import pytest

import routefw
from routefw import Calls, Decision, Demand, Fault, PluginError, Request, Router, Scenario, Service
from routefw.routing import BoundMethod
from routefw.simulation import Arrival, Departure, Restoration, generate_trace, replay
from tests.networks import diamond
from tests.simulation.cases import method

VOICE = Service("default", calls=Calls(1.0, holding_s=60))
SCENARIO = Scenario(diamond(), [Demand("A", "D", 4.0)], [VOICE])
CALL = Request("A", "D", 1.0, 1.0)
BY_B, BY_C = (0, 2), (4, 6)


def test_a_move_is_not_measured_and_a_refused_or_failed_one_keeps_its_booking():
    answers = [Decision(BY_B), Decision.refuse("no"), Decision(BY_B), Decision(BY_C)]
    bound = BoundMethod(method(admit_request=lambda: answers.pop(0)))
    router = Router(routefw.plan(SCENARIO), bound)
    router.admit("call", CALL)
    router.set_links([2], up=False)
    held = router.state.reserved_bps.tolist()
    assert not router.move("call", CALL, restore=False).admitted
    assert not router.move("call", CALL).admitted
    with pytest.raises(PluginError, match="is down"):
        router.move("call", CALL)
    assert router.state.reserved_bps.tolist() == held and router.cut_connections() == ["call"]
    assert router.move("call", CALL).links == BY_C
    assert router.state.reserved_bps.nonzero()[0].tolist() == list(BY_C)
    assert (router.arrivals.tolist(), router.refusals.tolist()) == ([1], [0])


@pytest.mark.parametrize("name", ["shortest-path", "cspf"])
def test_each_cut_call_is_restored_unless_it_ends_while_there_is_no_way(name):
    """For a minute both ways are down. The one that returns is not the one that the calls had."""
    plan = routefw.plan(SCENARIO, name)
    faults = [Fault("link", "A,C", 0.0, 360.0), Fault("link", "A,B", 300.0)]
    trace = generate_trace(SCENARIO, 600.0, seed=1)
    events = replay(plan, trace, faults=faults, restore=True)
    admitted = [e.call for e in events if isinstance(e, Arrival) and e.decision.admitted]
    cut = [call for call in admitted if trace.time_s[call] < 300 < trace.end_s[call]]
    lasting = [call for call in cut if trace.end_s[call] > 360]
    moved = [move for e in events if isinstance(e, Restoration) for move in e.moved]
    assert moved == [(360.0, call, Decision(BY_C)) for call in lasting]
    assert 0 < len(lasting) < len(cut)
    assert not any(isinstance(e, Departure) and e.dropped for e in events)

    for restore, restored in ((False, 0), (True, len(lasting))):
        run = routefw.simulate(plan, trace=trace, warmup_s=0, faults=faults, restore=restore)
        assert (run.restored, run.dropped) == (restored, len(cut) - restored)
