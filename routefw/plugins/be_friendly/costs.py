"""Which links can take a request, and what each costs, compiled."""

import numpy as np
from numpy.typing import NDArray

from routefw import Network, Path, Request, kernel
from routefw.paths import Limits, shortest_path
from routefw.plugins.be_friendly.search import Floats, Ints, two_stage_path

LINK = np.dtype(
    [
        ("capacity_bps", np.int64),
        ("protected_bps", np.int64),  # F
        ("floor_bps", np.int64),  # F + Δ
        ("inverse_residual_scale", np.float64),
        ("bandwidth_factor", np.float64),
        ("price", np.float64),  # μ
        ("reverse", np.int64),
        ("allowed", np.bool_),
    ],
    align=True,
)

EFFECTIVE_BANDWIDTH, HOPS, INVERSE_RESIDUAL = range(3)
MM1, CONGESTION_PRICE, NO_TIE_BREAK = range(3)

# In the order in which a link is tested.
UNUSABLE, NO_ROOM, PROTECTED, FEASIBLE = range(4)


@kernel
def choose_path(
    links: NDArray[np.void],
    graph: tuple[Ints, Ints],
    ledger: tuple[NDArray[np.bool_], Ints, Ints, Ints],
    rules: tuple[int, int],
    request: tuple[int, int, float, float, bool],
    hop_limit: int,
) -> tuple[int, Ints]:
    """``FEASIBLE`` and the best path, or else the furthest test that some whole path reached."""
    source, target, effective_mbps, mean_mbps, duplex = request
    verdict, base, harm = _assess(links, ledger, rules, effective_mbps, mean_mbps)
    if duplex:
        verdict, base, harm = _both_ways(links["reverse"], verdict, base, harm)
    for level in (FEASIBLE, PROTECTED, NO_ROOM):
        passing = np.where(verdict >= level, base, np.inf)
        path = two_stage_path(graph[0], graph[1], passing, harm, source, target, hop_limit)
        if len(path):
            return level, path
    return UNUSABLE, path


def choose_path_within(
    network: Network,
    limits: Limits,
    links: NDArray[np.void],
    ledger: tuple[NDArray[np.bool_], Ints, Ints, Ints],
    rules: tuple[int, int],
    request: Request,
) -> tuple[int, Path]:
    """``choose_path`` under a delay bound. It is far slower, so try that one first."""
    mbps = float(request.effective_mbps), float(request.mean_mbps)
    verdict, base, harm = _assess(links, ledger, rules, *mbps)
    if request.duplex:
        verdict, base, harm = _both_ways(network.reverses.copy(), verdict, base, harm)
    # Base costs are whole numbers, so harm that adds up to less than 1 only breaks their ties.
    weights = base + harm / (2 * harm.sum() or 1)
    for level in (FEASIBLE, PROTECTED, NO_ROOM):
        passing = np.where(verdict >= level, weights, np.inf)
        if path := shortest_path(network, request.source, request.target, passing, limits=limits):
            return level, path
    return UNUSABLE, ()


@kernel(error_model="numpy")
def _assess(
    links: NDArray[np.void],
    ledger: tuple[NDArray[np.bool_], Ints, Ints, Ints],
    rules: tuple[int, int],
    effective_mbps: float,
    mean_mbps: float,
) -> tuple[Ints, Floats, Floats]:
    """Each link's verdict, base cost (5) and best-effort cost (22)."""
    up, reserved_bps, mean_bps, best_effort_bps = ledger
    verdict, base, harm = np.empty(len(links), np.int64), np.ones(len(links)), np.zeros(len(links))
    taken_bps = np.rint(mean_mbps * 1e6)
    for e, link in enumerate(links):
        needed_bps = max(
            np.rint(max(effective_mbps * link["bandwidth_factor"], mean_mbps) * 1e6), 1
        )
        residual_bps = link["capacity_bps"] - reserved_bps[e]  # (2)
        available_bps = link["capacity_bps"] - (mean_bps[e] - best_effort_bps[e])  # (7)
        if not (up[e] and link["allowed"]):
            verdict[e] = UNUSABLE
        elif needed_bps > residual_bps:  # (3)
            verdict[e] = NO_ROOM
        elif taken_bps > available_bps - link["floor_bps"]:  # (20)
            verdict[e] = PROTECTED
        else:
            verdict[e] = FEASIBLE
            base[e] = _base_cost(rules[0], link, needed_bps, residual_bps)
            harm[e] = _harm(rules[1], link, available_bps, taken_bps)
    return verdict, base, harm


@kernel(inline="always")
def _base_cost(rule: int, link: np.void, needed_bps: float, residual_bps: int) -> float:
    if rule == INVERSE_RESIDUAL:
        return float(np.rint(link["inverse_residual_scale"] / residual_bps))
    return needed_bps if rule == EFFECTIVE_BANDWIDTH else 1.0


@kernel(inline="always")
def _harm(rule: int, link: np.void, available_bps: int, taken_bps: float) -> float:
    if rule == MM1:
        # (12) without γ, which scales all paths alike. With no margin, the slack can reach zero.
        slack_bps = available_bps - link["protected_bps"]
        rise = taken_bps / max(slack_bps * (slack_bps - taken_bps), 0.5)
        return float(link["protected_bps"] * rise)
    return float(link["price"] * taken_bps) if rule == CONGESTION_PRICE else 0.0


@kernel
def _both_ways(
    reverses: Ints, verdict: Ints, base: Floats, harm: Floats
) -> tuple[Ints, Floats, Floats]:
    worse = np.where(reverses < 0, UNUSABLE, np.minimum(verdict, verdict[reverses]))
    return worse, base + base[reverses], harm + harm[reverses]
