"""The network, coloured by utilization, and the routes that the page draws over it."""

import math
from heapq import nlargest
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from routefw.controller import route_labels
from routefw.model import InputError, Network, Plan
from routefw.report.style import INK, VERMILLION, Figure, new_plot, plain

_TRUNKS_OFFERED = 25_000
_NAMED_NODES = 45
_SIDES = (
    *("middle right", "top right", "top center", "top left"),
    *("middle left", "bottom left", "bottom center", "bottom right"),
)
# Lightness falls and width grows with the load, so the scale also reads without colour.
_BANDS = (
    (0.0, "idle", "#d5dbe1", 1.5),
    (0.25, "to 25%", "#a6cee3", 2.0),
    (0.5, "to 50%", "#56a0d3", 2.8),
    (0.75, "to 75%", "#1f6cb0", 3.6),
    (1.0 + 1e-6, "to 100%", "#0b2f5b", 4.4),
    (math.inf, "overloaded", VERMILLION, 5.5),
)


class NetworkMap:
    """Each link is drawn from its source to the middle of its cable, as on a weather map."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        network = plan.scenario.network
        self._nodes = _positions(network)
        self._starts, self._ends = self._nodes[network.sources], self._nodes[network.targets]
        self._middles = _middles(network, self._starts, self._ends)

    def figure(self, utilization: NDArray[np.float64]) -> Figure:
        network = self._plan.scenario.network
        named = len(network.nodes) <= _NAMED_NODES
        hidden = {"visible": False}
        plot = new_plot(hidden, hidden | {"scaleanchor": "x"}, height=520 if named else 760)
        plot.update_layout(margin={"l": 40, "r": 40, "b": 20}, dragmode="pan", hovermode="closest")
        thinning = min(1.0, max(0.7, math.sqrt(120 / max(len(network.links), 1))))
        band_of = np.searchsorted([band[0] for band in _BANDS], utilization)
        for band, (_, name, colour, width) in enumerate(_BANDS):
            links = np.flatnonzero(band_of == band)
            gaps = np.full((len(links), 2), np.nan)
            x, y = np.stack([self._starts[links], self._middles[links], gaps], 1).reshape(-1, 2).T
            line = {"color": colour, "width": width * thinning}
            plot.add_scatter(x=x, y=y, mode="lines", line=line, name=name, hoverinfo="skip")
        x, y = ((self._starts + 2 * self._middles) / 3).T
        texts = [f"{plain(network.label(k))}: {u:.1%}" for k, u in enumerate(utilization)]
        unlisted = {"showlegend": False, "hoverinfo": "text"}
        plot.add_scatter(x=x, y=y, mode="markers", marker_opacity=0, hovertext=texts, **unlisted)
        plot.add_scatter(
            x=self._nodes[:, 0],
            y=self._nodes[:, 1],
            mode="markers+text" if named else "markers",
            text=[plain(name) for name in network.index],
            textposition=self._free_sides(),
            textfont={"size": 11, "shadow": "0 0 3px white, 0 0 3px white, 0 0 3px white"},
            marker={"size": 10 * thinning, "color": "white", "line": {"color": INK, "width": 1.3}},
            cliponaxis=False,
            **unlisted,
        )
        caption = "Each half of a line is the direction that leaves the nearer node."
        return Figure("Utilization", plot, caption)

    def _free_sides(self) -> list[str]:
        """For each node's name, the side that is furthest from all of its links."""
        dx, dy = (self._middles - self._starts).T
        nearness = np.cos(np.arctan2(dy, dx)[:, None] - np.arange(8) * math.pi / 4)
        nearest = np.full((len(self._nodes), 8), -1.0)
        np.maximum.at(nearest, self._plan.scenario.network.sources, nearness)
        return [_SIDES[side] for side in nearest.argmin(axis=1)]

    def trunks(self) -> dict[str, Any]:
        """What the page's script needs to list trunks and draw their routes."""
        plan, network = self._plan, self._plan.scenario.network
        offered = nlargest(_TRUNKS_OFFERED, plan.trunks, key=lambda trunk: trunk.bandwidth_mbps)
        try:
            labels = route_labels(plan) if len(offered) == len(plan.trunks) else {}
        except InputError:  # A plan that cannot go on switches is still worth a report.
            labels = {}
        return {
            "nodes": list(network.index),
            "positions": self._nodes.tolist(),
            "middles": self._middles.tolist(),
            "targets": network.targets.tolist(),
            "total": len(plan.trunks),
            "trunks": [
                {
                    "source": network.index[trunk.source],
                    "name": trunk.name,
                    "mbps": trunk.bandwidth_mbps,
                    "routes": [
                        [r.role, round(r.share, 4), list(map(int, r.links))] for r in trunk.routes
                    ],
                    "labels": labels.get(trunk.demand.key),
                }
                for trunk in offered
            ],
        }


def _positions(network: Network) -> NDArray[np.float64]:
    """The nodes' own positions, with the missing ones placed among their neighbours."""
    graph = nx.empty_graph(len(network.nodes))
    graph.add_edges_from(zip(network.sources.tolist(), network.targets.tolist(), strict=True))
    known = {n: np.array(node.position) for n, node in enumerate(network.nodes) if node.position}
    if 2 * len({tuple(position) for position in known.values()}) <= len(graph):
        connected = 0 < len(graph) <= 300 and nx.is_connected(graph)
        layout = nx.kamada_kawai_layout(graph) if connected else nx.spring_layout(graph, seed=0)
        return np.array([layout[n] for n in graph], float).reshape(-1, 2).round(5)
    given = np.array(list(known.values()), float)
    positions = np.array([known.get(n, given.mean(axis=0)) for n in graph], float)
    nudge = 0.03 * np.ptp(given, axis=0).max()
    for _ in range(20):
        for n in sorted(graph.nodes - known):
            # The golden angle spreads the leaves of one node round it.
            aside = nudge * np.array([math.cos(2.4 * n), math.sin(2.4 * n)])
            positions[n] = positions[[*graph[n]] or [*known]].mean(axis=0) + aside
    if (np.abs(given) <= (180, 85)).all():
        positions[:, 0] *= math.cos(math.radians(given[:, 1].mean()))
    return positions.round(5)


def _middles(
    network: Network, starts: NDArray[np.float64], ends: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The middle of each link, pushed sideways where cables run in parallel."""
    parallel: dict[frozenset[str], list[tuple[int, ...]]] = {}
    for cable in network.cables.values():
        link = network.links[cable[0]]
        parallel.setdefault(frozenset((link.source, link.target)), []).append(cable)
    middles = (starts + ends) / 2
    for cables in parallel.values():
        dx, dy = ends[cables[0][0]] - starts[cables[0][0]]
        for place, cable in enumerate(cables):
            offset = (place - (len(cables) - 1) / 2) * min(0.12, 0.4 / len(cables))
            middles[list(cable)] += offset * np.array([-dy, dx])
    return middles.round(5)
