"""The map of a plan: an empty figure, and all that the page's script draws on it."""

from typing import Any

from routefw.analysis import Difference, Evaluation
from routefw.drawing.outline import outline
from routefw.drawing.style import Figure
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
    plot, drawn = outline(network)

    first, views, series = "No failure", [], None
    if isinstance(result, Evaluation):
        views, series = list(failure_views(result, trunks)), series_view(plan, trunks)
    elif isinstance(result, Difference):
        first, views = "After", list(earlier_views(result))
    data = drawn | {
        "weights": network.weights.tolist(),
        "planWeights": plan.weights,
        "total": len(plan.arrays.trunks),
        "trunks": trunks.listed(),
        "views": [{"name": first, "utilization": rounded(utilization), "changed": {}}, *views],
        "series": series and series[0],
    }
    return [Figure("Utilization", plot, _CAPTION), *([series[1]] if series else [])], data
