"""Plan files of format 2, as JSON and as arrays."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from routefw import Demand, InputError, Network, Plan, Scenario, Segment, SegmentList, Trunk
from routefw.formats import is_plan_file, plan_from_json, plan_to_json
from routefw.model.series import MatrixSeries
from tests.formats.samples import ROOT
from tests.formats.test_stored_files import plan_of_everything
from tests.networks import diamond_scenario
from tests.plans import plans


def steered_plan():
    scenario = diamond_scenario()
    lists = [
        SegmentList([Segment(link=0), Segment("D")], 0.25),
        SegmentList([Segment("B"), Segment("C"), Segment("D")], 0.75),
    ]
    trunk = Trunk(scenario.demands[0], segment_lists=lists, admitted=0.8)
    return Plan(scenario, [trunk], method="by-hand", weights=[1, 1, 5, 5, 1, 1, 1, 1])


def edited(plan, edit):
    tree = json.loads(plan_to_json(plan))
    edit(tree, tree["trunks"][0])
    return plan_from_json(json.dumps(tree))


@pytest.mark.parametrize("name", ["plan.json", "plan.npz"])
def test_files_of_format_2_still_open(name):
    assert routefw.load_plan(ROOT / "tests/fixtures/format2" / name) == steered_plan()


@settings(max_examples=25)
@given(plan=plans())
def test_any_plan_reads_back_equal(tmp_path_factory, plan):
    for name in ("plan.json", "plan.npz"):
        routefw.save_plan(plan, path := tmp_path_factory.getbasetemp() / name)
        assert routefw.load_plan(path) == plan


def test_an_archive_keeps_vpns_profiles_series_and_settings(tmp_path):
    plan, path = plan_of_everything(), tmp_path / "plan.NPZ"
    series = MatrixSeries([[1, 2, 3], [3, 2, 1]], 60, [1e9, 1e9 + 90])
    for profiles in (plan.scenario.demand_arrays.profiles, (), series.profiles()):
        demands = replace(plan.scenario.demand_arrays, profiles=profiles)
        routefw.save_plan(one := plan.carried_over(plan.scenario.replace(demands=demands)), path)
        assert routefw.load_plan(path) == one
        assert routefw.load(path) == one.scenario
    assert is_plan_file(path)
    with np.load(path, allow_pickle=False) as archive:
        assert archive["routes.links"].tolist() == [0, 1, 1, 0, 4, 1, 4]


def test_ecmp_lists_its_routes_too_up_to_its_limit():
    def saved(**options):
        plan = routefw.plan(diamond_scenario(), "ecmp", options=options)
        return json.loads(plan_to_json(plan_from_json(plan_to_json(plan))))["trunks"][0]

    assert saved()["segment_lists"] == [{"segments": [{"node": "D"}], "share": 1}]
    assert [route["links"] for route in saved()["routes"]] == [[0, 2], [4, 6]]
    assert "routes" not in saved(max_routes=1)


def test_an_explosion_of_routes_is_saved_as_its_one_segment():
    ladder = Network.duplex((str(i), str(i + 1), 1) for i in range(60) for _ in range(2))
    plan = routefw.plan(Scenario(ladder, [Demand("0", "60", 1)]), "ecmp")
    assert plan_from_json(plan_to_json(plan)) == plan


def test_new_weights_move_the_traffic_and_the_listed_routes_are_named_as_stale(caplog):
    plan = routefw.plan(diamond_scenario(), "ecmp")
    assert edited(plan, lambda tree, trunk: None) == plan and not caplog.text
    heavy = edited(plan, lambda tree, trunk: tree.update(weights=[9] + [1] * 7))
    assert routefw.evaluate(heavy).loads_mbps.tolist() == [0, 0, 0, 0, 4, 0, 4, 0]
    assert "the routes of trunk A→D are not where the segment lists lead" in caplog.text


def segments(*steps):
    return lambda tree, trunk: trunk["segment_lists"][0].update(segments=list(steps))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (segments({"node": "d"}), 'unknown node "d". Did you mean "D"'),
        (segments({"link": 8}), "8 is not a link id"),
        (segments({"link": -1}), "-1 is not a link id"),
        (segments({"link": "0"}), r"segments\[0\].link"),
        (segments({"link": 2}), "is at A but goes on by link B→D"),
        (segments({"node": "B"}), "ends at B, not at D"),
        (segments({"node": "D", "link": 0}), "either one node or one link"),
        (segments(), "segment list is empty"),
        (lambda tree, trunk: trunk["segment_lists"].pop(), "shares add up to 0.25"),
        (lambda tree, trunk: trunk.update(admitted=1.5), "from 0 to 1, not 1.5"),
        (lambda tree, trunk: trunk.update(admitted="most"), "admitted"),
        (lambda tree, trunk: [trunk.pop("routes"), trunk.pop("segment_lists")], "is missing"),
        (lambda tree, trunk: tree["weights"].pop(), "each of the 8 links"),
        (lambda tree, trunk: tree.update(weights=[0] * 8), "weight of link A→B must be"),
        (lambda tree, trunk: tree.update(weights=[float("nan")] * 8), "not nan"),
    ],
)
def test_a_bad_segment_weight_or_part_names_its_trunk(edit, message):
    with pytest.raises(InputError, match=message) as raised:
        edited(steered_plan(), edit)
    assert "trunk A→D" in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"admitted": np.array([print], object)}, "damaged: Object arrays cannot be loaded"),
        ({"admitted": np.array([2.0])}, "trunk A→D: the admitted part"),
        ({"segment_lists.segments": np.arange(5) + 9}, "trunk A→D: its segments name node 9"),
        ({"segment_lists.offsets": np.array([0, 9, 5])}, "damaged: offsets must rise"),
        ({"segment_lists.demands": np.array([0, 3])}, "not for the scenario's 1 demands"),
        ({"demands.targets": np.array([7])}, r"targets\[0\] is 7"),
        ({"trunks": None}, "'trunks' is missing"),
        ({"padding": np.zeros(2**26, np.uint8)}, "unpacks to more than the limit of 64 MiB"),
    ],
)
def test_a_damaged_archive_is_refused(tmp_path, changes, message):
    routefw.save_plan(steered_plan(), path := tmp_path / "plan.npz")
    members = dict(np.load(io.BytesIO(path.read_bytes()))) | changes
    np.savez_compressed(path, **{name: a for name, a in members.items() if a is not None})
    with pytest.raises(InputError, match=f"plan.npz: .*{message}"):
        routefw.load_plan(path)


def test_an_archive_cut_short_or_of_something_else_is_refused(tmp_path):
    routefw.save_plan(steered_plan(), path := tmp_path / "plan.npz")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        routefw.load_plan(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "no arrays here")
    with pytest.raises(InputError, match="damaged"):
        routefw.load_plan(path)
