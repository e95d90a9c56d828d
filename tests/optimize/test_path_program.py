import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routefw import Demand, InfeasibleError, Network, Plan, RouteArrays, Scenario
from routefw.optimize import PathProgram
from routefw.optimize.multipath import solver
from routefw.paths import candidate_paths
from tests.networks import diamond, diamond_scenario
from tests.optimize.path_oracle import PathLp, any_scenarios, plan_loads_mbps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def program_and_oracle(scenario, count, smooth, patch):
    """With ``smooth``, even a tiny case goes through the solver for large ones."""
    if smooth:
        patch.setattr(solver, "_FEW", 0)
        patch.setattr(solver, "_FEW_WHEN_WARM", 0)
    candidates = candidate_paths(scenario, count) if count else None
    return PathProgram(scenario, candidates), PathLp(scenario, candidates)


def utilizations(scenario, program):
    plan = Plan.from_arrays(scenario, program.routes(), admitted=program.admitted)
    return plan_loads_mbps(plan) / scenario.network.capacities_mbps


solvers = st.sampled_from([None, 2]), st.booleans()


@given(any_scenarios(), *solvers, st.randoms(use_true_random=False))
def test_one_program_follows_changing_loads_and_failures(scenario, count, smooth, random):
    with pytest.MonkeyPatch.context() as patch:
        program, oracle = program_and_oracle(scenario, count, smooth, patch)
        failed = random.choice(list(scenario.network.cables.values()))
        for down, scale in ((), 1), ((), 1e-4), (failed, 1), (failed, 1e3), ((), 1):
            mbps = [scale * random.randrange(5) for _ in scenario.demands]
            least = oracle.least_utilization(mbps, down)
            bounds = program.minimise_utilization(mbps, down=down)
            assert bounds == pytest.approx((least, least), rel=1e-6)
            assert program.routable.tolist() == oracle.routable(down)
        achieved = utilizations(scenario.with_loads(mbps), program).max()
        assert achieved == pytest.approx(least, rel=1e-6)


@given(any_scenarios(), *solvers)
def test_the_most_flow_agrees_with_the_whole_program(scenario, count, smooth):
    scenario = scenario.scaled(3)
    with pytest.MonkeyPatch.context() as patch:
        program, oracle = program_and_oracle(scenario, count, smooth, patch)
        mbps, first = scenario.demand_arrays.mbps, scenario.demand_arrays.services == 0
        most = oracle.most_flow(mbps * first, 0 * mbps)
        assert program.maximise_flow(mbps * first) == pytest.approx((most, most), rel=1e-6)
        kept = program.admitted * mbps * first
        loads = np.where(first, kept, mbps)
        more = oracle.most_flow(loads, kept * (1 - 1e-9)) - kept.sum()
        bounds = program.maximise_flow(loads, required=first)
        assert bounds == pytest.approx((more, more), rel=1e-5, abs=1e-5)
        assert program.admitted @ loads == pytest.approx(most + more, rel=1e-5, abs=1e-5)
        assert utilizations(scenario.with_loads(loads), program).max() <= 1 + 1e-7


@settings(max_examples=30)
@given(any_scenarios(), *solvers)
def test_no_fair_rate_can_rise_without_lowering_a_smaller_one(scenario, count, smooth):
    scenario = scenario.scaled(3)
    with pytest.MonkeyPatch.context() as patch:
        program, oracle = program_and_oracle(scenario, count, smooth, patch)
        mbps = scenario.demand_arrays.mbps
        first_level, proven = program.share_fairly()
        assert proven and oracle.unfairness(mbps, program.admitted * mbps) < 1e-5
        assert utilizations(scenario, program).max() <= 1 + 1e-7

        bounds, _ = program.share_fairly(exact=False, gap=1e-3)
        rates = program.admitted * mbps
        assert bounds.lower * (1 - 1e-6) <= first_level.upper <= bounds.upper * (1 + 1e-6)
        assert bounds.gap <= 1e-3
        assert utilizations(scenario, program).max() <= 1 + 1e-7
        assert (rates >= np.minimum(mbps, bounds.lower) * program.routable * (1 - 1e-6)).all()


def test_shares_are_by_candidate_and_start_from_those_given():
    scenario = Scenario(diamond(), [Demand("A", "D", 4), Demand("A", "B", 2)])
    paths = [(0,), (4, 6), (0, 2)]
    program = PathProgram(scenario, RouteArrays.from_rows([1, 0, 0], paths, [1, 0.1, 0.9]))
    assert program.shares == pytest.approx([1, 0.1, 0.9])
    program.minimise_utilization()
    assert program.shares == pytest.approx([1, 0.75, 0.25])
    program.minimise_utilization(down=[0])
    assert program.shares == pytest.approx([0, 1, 0])


def test_required_demands_are_rerouted_to_fit_or_refused():
    scenario = Scenario(diamond(), [Demand("A", "D", 15), Demand("A", "B", 30)])
    program = PathProgram(scenario)
    assert program.maximise_flow(required=[True, False]) == pytest.approx((5, 5))
    with pytest.raises(InfeasibleError, match="150"):
        program.maximise_flow(required=[False, True])


@pytest.mark.parametrize("thin_mbps", [1e-3, 1e-6])
def test_a_link_far_thinner_than_the_others_is_filled_no_further(thin_mbps):
    network = Network.duplex([("A", "B", thin_mbps), ("A", "C", 1e3), ("C", "B", 1e3)])
    scenario = Scenario(network, [Demand("A", "B", 2e3)])
    program, least = PathProgram(scenario), 2e3 / (1e3 + thin_mbps)
    assert program.minimise_utilization() == pytest.approx((least, least), rel=1e-7)
    assert utilizations(scenario, program).max() == pytest.approx(least, rel=1e-7)
    assert program.maximise_flow() == pytest.approx((1e3, 1e3), rel=1e-5)
    assert utilizations(scenario, program).max() <= 1 + 1e-7


@pytest.mark.parametrize("solve", ["maximise_flow", "share_fairly"])
def test_past_the_deadline_what_is_admitted_still_fits(solve):
    scenario = Scenario(diamond(), [Demand("A", "D", 15), Demand("A", "B", 30)])
    program = PathProgram(scenario)
    getattr(program, solve)(deadline=time.monotonic())
    assert utilizations(scenario, program).max() == pytest.approx(1)


@pytest.mark.parametrize(
    "arguments", [{"mbps": [1, 2]}, {"mbps": [-1]}, {"mbps": [math.nan]}, {"down": [8]}]
)
def test_bad_loads_and_links_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        PathProgram(diamond_scenario()).minimise_utilization(**arguments)


@pytest.mark.parametrize(("demand", "path"), [(1, (0, 2)), (0, (0, 8)), (0, ()), (0, (0, 1, 0, 2))])
def test_bad_candidates_are_refused(demand, path):
    with pytest.raises(ValueError, match="must"):
        PathProgram(diamond_scenario(), RouteArrays.from_rows([demand], [path]))
