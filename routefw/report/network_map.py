"""The map of a plan: an empty figure, and all that the page's script draws on it."""

from typing import Any

from routefw.analysis import Difference, Evaluation
from routefw.drawing.map_layout import link_middles, node_positions, panel_size
from routefw.drawing.style import Figure, new_plot, plain
from routefw.model import Plan
from routefw.model.arrays import Floats
from routefw.report.map_trunks import MapTrunks
from routefw.report.map_views import earlier_views, failure_views, rounded, series_view

_CAPTION = (
    "Each half of a line is the direction that leaves the nearer node; click it for its trunks. "
    "Crowded nodes are moved apart, so the map is not to scale. Zoom in for names that do not fit."
)


def network_map(
    result: object, plan: Plan, utilization: Floats
) -> tuple[list[Figure], dict[str, Any]]:
    """The map, then any figure that goes with it; and the script's data."""
    network, trunks = plan.scenario.network, MapTrunks(plan)
    nodes, (width, height) = node_positions(network), panel_size(network)
    x, y = {"range": [-55, width + 55]}, {"range": [-25, height + 25]}
    plot = new_plot(x | {"visible": False}, y | {"visible": False}, height=height + 80)
    margin = dict.fromkeys("lrb", 0)
    plot.update_layout(margin=margin, dragmode="pan", hovermode="closest", showlegend=True)

    first, views, series = "No failure", [], None
    if isinstance(result, Evaluation):
        views, series = list(failure_views(result, trunks)), series_view(plan, trunks)
    elif isinstance(result, Difference):
        first, views = "After", list(earlier_views(result))
    data = {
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
        "weights": network.weights.tolist(),
        "planWeights": plan.weights,
        "total": len(plan.arrays.trunks),
        "trunks": trunks.listed(),
        "views": [{"name": first, "utilization": rounded(utilization), "changed": {}}, *views],
        "series": series and series[0],
    }
    return [Figure("Utilization", plot, _CAPTION), *([series[1]] if series else [])], data
