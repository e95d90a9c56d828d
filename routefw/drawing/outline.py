"""The part of a map that depends on the network alone."""

from typing import Any

import plotly.graph_objects as go

from routefw.drawing.map_layout import link_middles, node_positions, panel_size
from routefw.drawing.style import new_plot, plain
from routefw.model import Network


def outline(network: Network) -> tuple[go.Figure, dict[str, Any]]:
    """An empty figure, and the nodes and links that the map's script draws on it."""
    nodes, (width, height) = node_positions(network), panel_size(network)
    x, y = {"range": [-55, width + 55]}, {"range": [-25, height + 25]}
    plot = new_plot(x | {"visible": False}, y | {"visible": False}, height=height + 80)
    margin = dict.fromkeys("lrb", 0)
    plot.update_layout(margin=margin, dragmode="pan", hovermode="closest", showlegend=True)
    return plot, {
        "nodes": list(network.index),
        "plainNodes": list(map(plain, network.index)),
        "positions": nodes.tolist(),
        "links": list(map(network.label, range(len(network.links)))),
        "plainLinks": [plain(network.label(link.id)) for link in network.links],
        "middles": link_middles(network, nodes).tolist(),
        "sources": network.sources.tolist(),
        "targets": network.targets.tolist(),
        "reverses": network.reverses.tolist(),
        "capacities": network.capacities_mbps.tolist(),
    }
