"""Segment lists, weights and partly admitted trunks, through the API, the store and the workers."""

import json

import grpc
import pytest

from routefw import Plan, Segment, SegmentList, Trunk
from routefw.api.v1 import controller_pb2 as pb
from routefw.formats import plan_to_json
from tests.controller.ring import SCENARIO, call, nodes_on, path

THERE, BACK = SCENARIO.demands
WEIGHTS = (1.0,) * 6 + (2.0,) * 6
STEERED = Plan(
    SCENARIO,
    [
        Trunk(THERE, segment_lists=[SegmentList([Segment(link=path("AE")[0]), Segment(node="D")])]),
        Trunk(BACK, segment_lists=[SegmentList([Segment(node="A")])], admitted=0.5),
    ],
    weights=WEIGHTS,
)


def spoilt(**fields):
    tree = json.loads(plan_to_json(STEERED.replace(max_listed_routes=0)))
    (tree if "weights" in fields else tree["trunks"][1]).update(fields)
    return json.dumps(tree).encode()


@pytest.mark.openvswitch
def test_they_arrive_whole_outlive_a_restart_and_are_refused_by_name_when_bad(lab, client):
    client.apply(STEERED)
    before = lab.tables()
    for fields, words in [
        ({"segment_lists": [{"segments": [{"node": "Z"}], "share": 1}]}, "D→A"),
        ({"segment_lists": [{"segments": [{"link": 99}, {"node": "A"}], "share": 1}]}, "D→A"),
        ({"segment_lists": [{"segments": [{"node": "B"}], "share": 1}]}, "D→A"),
        ({"admitted": 1.5}, "D→A"),
        ({"weights": [-1.0, *WEIGHTS[1:]]}, "A→B"),
    ]:
        with pytest.raises(grpc.RpcError) as refusal:
            client.stub.ApplyPlan(pb.ApplyPlanRequest(plan_json=spoilt(**fields)))
        assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
        assert words in refusal.value.details()
    assert lab.tables() == before and len(client.history().revisions) == 1

    lab.kill()
    client = lab.start()
    status, plan = lab.settle(), client.plan()
    assert (plan.trunks, plan.weights) == (STEERED.trunks, WEIGHTS) and lab.tables() == before
    assert tuple(link.weight for link in status.links) == WEIGHTS
    there, back = status.trunks
    assert (there.admitted, back.admitted) == (1, 0.5)
    assert list(there.segment_lists[0].segments) == [pb.Segment(link=6), pb.Segment(node="D")]
    assert [nodes_on(t.routes[0].links) for t in status.trunks] == ["AEFD", "DCBA"]
    assert (lab.route("A", "D"), lab.route("D", "A")) == ("AEFD", "DCBA")
    admitted = sum(client.admit(str(n), call(0.01, "D", "A")).admitted for n in range(60))
    assert 18 <= admitted <= 42

    # The method plans again in a worker, and every call that the trunk has admitted is restored.
    client.apply(STEERED.replace(method="ecmp"))
    lab.set_cable("B,C", up=False)
    status = lab.settle_with_down("B,C")
    assert [c.state for c in status.connections] == ["up"] * admitted
    assert all(trunk.segment_lists for trunk in client.plan().trunks)
    assert lab.route("D", "A") == "DFEA"
