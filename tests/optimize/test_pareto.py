import math

import pytest

from routefw.optimize import Solved, compromise, pareto_front


def solver_over(points):
    def solve(asked):
        def value(point):
            return point[asked.objective] + asked.reward * point[1 - asked.objective]

        best = min((p for p in points if p[1 - asked.objective] <= asked.limit), key=value)
        return Solved(best, best, value(best))

    return solve


def traced(points, **options):
    return [point.objectives for point in pareto_front(solver_over(points), points[0], **options)]


def test_every_point_is_found_and_weakly_dominated_ones_are_not():
    front = [(1, 10), (5, 9), (6, 3), (10, 1)]
    assert traced([(1, 12), (12, 1), (7, 3), (8, 8), *front], limits=None) == front


def test_the_second_pass_looks_closer_at_the_preferred_region():
    curve = [(x, 1e6 / x) for x in range(100, 1001)]
    found = [x for x, _ in traced(curve, limits=10)]
    assert set(range(100, 1001, 100)) <= {round(x, -1) for x in found}
    extra = [x for x in found if min(x % 100, -x % 100) > 1]
    assert len(extra) >= 7 and max(extra) <= 325


def test_one_solution_best_in_both_objectives_is_the_whole_front():
    assert traced([(3, 3), (1, 1), (2, 1)]) == [(1, 1)]


def test_a_gap_is_proven_only_after_the_front_is_traced():
    exact, proofs = solver_over([(1, 10), (2, 4), (4, 2)]), []

    def lazy(asked):
        proofs.append(asked.prove)
        solved = exact(asked)
        return solved if asked.prove else solved._replace(bound=solved.bound * 0.9)

    assert all(point.gap == 0 for point in pareto_front(lazy, (1, 10), limits=4))
    assert proofs.index(True) > 4


def test_past_the_deadline_the_gaps_are_those_proven_so_far():
    def hurried(asked):
        return Solved(asked.start, (8, 8), 6)

    [point] = pareto_front(hurried, None, deadline=-math.inf)
    assert point.gap == 0.25


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        ([(10, 24), (20, 15), (24, 5)], (20, 15)),  # Both aspiration levels are met.
        ([(20, 60), (26, 26), (60, 20)], (20, 60)),  # One is, and that beats a nearer point.
        ([(30, 70), (50, 40), (80, 10)], (50, 40)),  # Only the reservation levels are.
        ([(10, 95), (80, 78)], (80, 78)),
    ],
)
def test_the_compromise_is_nearest_the_best_corner_of_the_best_region(middle, expected):
    points = [(0, 100), *middle, (100, 0)]
    scaled = [(500 + x, 7 + 1000 * y) for x, y in points]
    assert points[compromise(scaled)] == expected
