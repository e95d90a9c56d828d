from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from routefw.optimize import Budget, ChoiceProblem, Choices, relax, select


def random_problem(seed, flows, options=3, links=6):
    """Link costs triple at half the capacity. The first options fit, and meet the budget."""
    rng = np.random.default_rng(seed)
    sizes = (rng.pareto(2, flows) + 0.1).repeat(options)
    loads = (rng.random((flows * options, links)) < 0.4) * sizes[:, None]
    choices = Choices(sparse.csr_array(loads), np.arange(flows + 1) * options)
    first = loads[::options].sum(axis=0)
    knots = np.outer(first * rng.uniform(1, 1.5, links) + 0.1, [0, 0.5, 1])
    prices = rng.random(links)
    budget = Budget(np.outer(prices, [1, 1]), prices @ first)
    return ChoiceProblem(choices, knots, np.outer(rng.random(links), [1, 3]), budget)


def first_options(problem):
    return problem.choices.starts[:-1]


def plain_optimum(problem, *, integer):
    """The textbook formulation, with a cost variable above each link's two lines."""
    loads, (low, high) = problem.choices.loads.T.toarray(), problem.slopes.T[:, :, None]
    links, options = loads.shape
    above, none = -np.eye(links), np.zeros((links, links))
    one_each = np.arange(len(first_options(problem)))[:, None] == problem.choices.flows
    constraints = [
        (np.c_[one_each, np.zeros((len(one_each), links))], 1, 1),
        (np.c_[loads, none], 0, problem.knots[:, 2]),
        (np.c_[low * loads, above], -np.inf, 0),
        (np.c_[high * loads, above], -np.inf, (high - low).ravel() * problem.knots[:, 1]),
        (problem.budget.slopes[:, 0] @ np.c_[loads, none], 0, problem.budget.limit),
    ]
    is_option = np.arange(options + links) < options
    return optimize.milp(~is_option, integrality=is_option & integer, constraints=constraints).fun


@pytest.mark.parametrize("seed", range(10))
def test_a_gap_of_zero_gives_the_optimum_of_brute_force(seed):
    problem = random_problem(seed, flows=5)
    every = (first_options(problem) + offsets for offsets in product(range(3), repeat=5))
    best = min(map(problem.cost, every))
    found = select(problem, first_options(problem), gap=0)
    assert (found.cost, found.bound, problem.cost(found.selection)) == pytest.approx((best,) * 3)


@pytest.mark.parametrize("seed", range(3))
def test_sifting_reaches_the_bound_of_the_whole_linear_program(seed):
    problem = random_problem(seed, flows=1000)
    relaxation = relax(problem, first_options(problem), gap=1e-9)
    assert relaxation.prices.bound == pytest.approx(plain_optimum(problem, integer=False))
    assert np.add.reduceat(relaxation.shares, first_options(problem)) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_cost_enclose_the_optimum_of_the_plain_program(seed):
    problem = random_problem(seed, flows=60, options=10, links=15)
    best = plain_optimum(problem, integer=True)
    found = select(problem, first_options(problem), gap=1e-3)
    assert found.bound <= best * (1 + 1e-6) and best * (1 - 2e-4) <= found.cost
    assert found.cost - found.bound <= 1.001e-3 * found.cost
