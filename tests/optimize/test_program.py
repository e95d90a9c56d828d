import itertools
import math
import signal
import subprocess
import sys

import numpy as np
import pytest

from routefw.optimize import Program, SolverError


def workshop():
    """Maximise 3x + 5y with x ≤ 4, 2y ≤ 12 and 3x + 2y ≤ 18: 36, at (2, 6)."""
    program = Program()
    program.add_rows(-math.inf, [4, 12, 18])
    program.add_columns([-3, -5], [[1, 0], [0, 2], [3, 2]])
    return program


def market_split():
    """A small integer program that branch and bound needs hours for."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    program = Program()
    program.add_rows(weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    program.add_columns(0, weights, upper=1, integer=True)
    program.add_columns(1, np.hstack([np.eye(6), -np.eye(6)]))
    return program


@pytest.mark.parametrize("algorithm", ["dual", "primal", "interior"])
def test_a_linear_program_gives_its_vertex_and_duals(algorithm):
    solution = workshop().solve(algorithm=algorithm)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-36))
    assert solution.values == pytest.approx([2, 6])
    assert solution.row_values == pytest.approx([2, 12, 18])
    assert solution.duals == pytest.approx([0, -1.5, -1])


def test_each_kind_of_change_takes_effect():
    program = workshop()
    program.solve()
    program.set_row_bounds(2, -math.inf, 24)
    assert program.solve().objective == pytest.approx(-42)
    program.set_bounds([1, 0], 0, [1, 3])
    assert program.solve().values == pytest.approx([3, 1])
    program.set_costs(0, 1)
    assert program.solve().objective == pytest.approx(-5)
    extra = program.add_columns([-1], [[1]])
    assert program.solve(algorithm="primal").objective == pytest.approx(-9)
    program.add_rows(-math.inf, 2.5, [[0, 0, 1]])
    assert program.solve().objective == pytest.approx(-7.5)
    program.set_integer(extra)
    assert program.solve().objective == pytest.approx(-7)
    program.set_integer(extra, False)
    assert len(program.solve().duals) == 4
    program.remove_columns(extra)
    assert program.solve().objective == pytest.approx(-5)


def test_a_knapsack_agrees_with_brute_force():
    sizes, worths = np.random.default_rng(1).integers(1, 50, (2, 10))
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (choices @ worths)[choices @ sizes <= 100].max()
    program = Program()
    program.add_rows(0, 100)
    program.add_columns(-worths, [sizes], upper=1, integer=True)
    solution = program.solve()
    assert (solution.objective, solution.bound) == pytest.approx((-best, -best))


def test_an_infeasible_program_has_no_point():
    program = workshop()
    program.set_bounds(0, 5, 9)
    solution = program.solve()
    assert (solution.status, solution.feasible) == ("infeasible", False)


def test_a_program_without_columns_is_judged_by_its_rows():
    program = Program()
    program.add_rows(0, 1)
    assert program.solve().objective == 0
    program.add_rows(1, 1)
    assert program.solve().status == "infeasible"


def test_a_time_limit_returns_no_worse_than_the_start():
    half = np.random.default_rng(0).integers(0, 100, (6, 50)).sum(axis=1) // 2
    solution = market_split().solve(time_limit_s=0.1, start=[*np.zeros(50), *half, *np.zeros(6)])
    assert solution.status == "time-limit"
    assert solution.bound < solution.objective <= half.sum()


def test_a_node_limit_stops_with_the_best_point_so_far():
    program = market_split()
    program.set_option("mip_max_nodes", 1)
    solution = program.solve()
    assert (solution.status, solution.feasible) == ("stopped", True)


def test_a_time_limit_counts_only_this_solve():
    program = market_split()
    program.solve(time_limit_s=1.0)
    program.set_integer(range(50), False)
    assert program.solve(time_limit_s=0.9).status == "optimal"


@pytest.mark.parametrize("integer", [False, True])
def test_an_unbounded_program_is_told_from_an_infeasible_one(integer):
    program = Program()
    program.add_rows(0, 1)
    program.add_columns([-1, -1], [[1, -1]], integer=integer)
    solution = program.solve()
    assert (solution.status, solution.bound) == ("unbounded", -math.inf)
    program.set_bounds([0, 1], 0, 4)
    assert program.solve().objective == pytest.approx(-8)


def test_an_endless_gain_does_not_make_an_infeasible_program_unbounded():
    program = Program()
    program.add_rows([1, 1, 1], 1)
    program.add_columns(0, [[1, 1, 0], [0, 1, 1], [1, 0, 1]], upper=1, integer=True)
    program.add_columns([-1])
    assert program.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("algorithm", "limit"), [("dual", "simplex"), ("primal", "simplex"), ("interior", "ipm")]
)
def test_an_iteration_limit_stops_a_solve(algorithm, limit):
    program = market_split()
    program.set_integer(range(50), False)
    program.set_option("presolve", "off")
    program.set_option(f"{limit}_iteration_limit", 1)
    assert program.solve(algorithm=algorithm).status == "stopped"


def test_options_outlast_a_solve_that_overrides_them():
    program = market_split()
    program.set_option("time_limit", 0.02)
    assert program.solve().status == program.solve(time_limit_s=600).status == "time-limit"
    program = market_split()
    program.set_option("mip_rel_gap", 1.0)
    assert program.solve(gap=0, time_limit_s=0.02).status == "time-limit"
    assert program.solve(time_limit_s=60).status == "optimal"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.add_columns([1, math.nan]), "cost at position 1"),
        (lambda p: p.set_costs(0, math.nan), "cost at position 0"),
        (lambda p: p.set_bounds(0, 0, math.nan), "upper bound"),
        (lambda p: p.add_rows(math.nan, 1), "lower bound"),
        (lambda p: p.add_rows(0, 1, [[1, math.nan]]), "row 0, column 1"),
        (lambda p: p.solve(start=[0, math.nan]), "start value"),
        (lambda p: p.solve(time_limit_s=math.nan), "time limit"),
        (lambda p: p.solve(gap=math.nan), "mip_rel_gap"),
    ],
)
def test_nan_is_refused_and_changes_nothing(change, message):
    program = workshop()
    with pytest.raises(SolverError, match=f"{message}.* is NaN"):
        change(program)
    assert program.solve().objective == pytest.approx(-36)


def test_a_coefficient_outside_the_program_is_refused():
    with pytest.raises(SolverError, match="refused these columns"):
        workshop().add_columns([1], np.ones((4, 1)))


def test_ctrl_c_stops_a_solve(request):
    script = (
        "import threading, time\n"
        "from tests.optimize.test_program import market_split\n"
        "def announce():\n"
        "    while not any(t.name == 'highs' for t in threading.enumerate()): time.sleep(0.01)\n"
        "    print('solving', flush=True)\n"
        "threading.Thread(target=announce).start()\n"
        "try: market_split().solve(time_limit_s=120)\n"
        "except KeyboardInterrupt: raise SystemExit(130)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        cwd=request.config.rootpath,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        assert child.stdout.readline() == b"solving\n"
        child.send_signal(signal.SIGINT)
        assert child.wait(30) == 130
