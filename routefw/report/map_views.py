"""The other loads that the map can show: after each failure, at worst, and over a series."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from routefw.analysis import Difference, Evaluation, link_loads
from routefw.analysis.metrics.series import loads_by_matrix
from routefw.drawing.style import BLUE, GREY, Figure, new_plot
from routefw.model import Plan
from routefw.model.arrays import Floats
from routefw.report.charts import PERCENT
from routefw.report.map_trunks import MapTrunks, hops_in
from routefw.routing import after_failure, routes_in_force

_MOST_NUMBERS = 400_000
"""In the page, for each of: the series' loads, its demands, and the routes after failures."""
_MOST_REROUTED = 1_000_000
"""Failures times demands, of which the trunks' new routes are worked out."""
_MOST_FAILURES_REROUTED = 200


def rounded(values: Floats) -> Any:
    """Five digits are enough to draw and to read."""
    scale = 10.0 ** (4 - np.floor(np.log10(np.maximum(values, 1e-9))))
    return (np.round(values * scale) / scale).tolist()


def failure_views(result: Evaluation, trunks: MapTrunks) -> Iterator[dict[str, Any]]:
    """Each link's worst case, and then the failures from the worst down."""
    if not (study := result.worst) or not study.failures:
        return
    plan, kept = result.plan, study.kept_loads()
    capacities = plan.scenario.network.capacities_mbps
    reacting = f"with the reaction {result.reaction}"
    if not result.after:
        some = f" The {len(kept):,} worst can be chosen." * (len(kept) < len(study.failures))
        yield {
            "name": "Worst case of each link",
            "utilization": rounded(study.worst_mbps / capacities),
            "causes": list(map(study.cause, range(len(capacities)))),
            "note": f"Over {len(study.failures):,} failures, {reacting}.{some}",
        }
    failures, room = study.failures, _MOST_NUMBERS
    order = sorted(kept, key=lambda at: (-failures[at].max_utilization, -failures[at].lost_mbps))
    rerouted = min(_MOST_REROUTED // max(len(plan.arrays.admitted), 1), _MOST_FAILURES_REROUTED)
    for rank, at in enumerate(order):
        failure, after = failures[at], result.after
        down = study.cases[failure.name]
        # Asking the method again would double the time that the failures took.
        if not after and result.reaction != "replan" and rank < rerouted and room > 0:
            after = after_failure(plan, down, result.reaction)
        changed = trunks.changed(after) if after else None
        room -= sum(map(hops_in, (changed or {}).values()))
        lost = f"{failure.lost_mbps:,.6g} Mbit/s" if failure.lost_mbps else "No traffic"
        yield {
            "name": failure.name,
            "down": sorted(set(down)),
            "utilization": rounded(kept[at] / capacities),
            "changed": changed,
            "note": f"{lost} is lost, {reacting}. {failure.note}",
        }


def earlier_views(result: Difference) -> Iterator[dict[str, Any]]:
    """The first of two plans, where it has the same links."""
    old, new = (plan.scenario.network for plan in (result.before, result.after))
    if [(k.source, k.target) for k in old.links] == [(k.source, k.target) for k in new.links]:
        utilization = link_loads(result.before) / old.capacities_mbps
        capacities = old.capacities_mbps.tolist()
        yield {"name": "Before", "utilization": rounded(utilization), "capacities": capacities}


def series_view(plan: Plan, trunks: MapTrunks) -> tuple[dict[str, Any], Figure] | None:
    """A long series is shown by the busiest matrix of each stretch, so that no peak is lost."""
    scenario, force = plan.scenario, routes_in_force(plan)
    if not (series := scenario.series) or not scenario.network.links:
        return None
    mbps, capacities = scenario.demand_arrays.mbps, scenario.network.capacities_mbps
    stretch = -(-len(series) // min(max(_MOST_NUMBERS // len(capacities), 1), 2500))
    step = stretch * max(2_000_000 // (stretch * max(len(mbps), len(capacities))), 1)
    matrices, rows = [], []
    for first in range(0, len(series), step):
        filled = loads_by_matrix(force, series.factors[first : first + step] * mbps) / capacities
        for start in range(0, len(filled), stretch):
            busiest = start + int(filled[start : start + stretch].max(axis=1).argmax())
            matrices.append(first + busiest)
            rows.append(filled[busiest].copy())
    fits, utilization = len(matrices) * len(trunks.demands) <= _MOST_NUMBERS, np.array(rows)
    view = {
        "matrices": matrices,
        "times": list(map(series.label, matrices)),
        "utilization": rounded(utilization),
        "factors": rounded(series.factors[np.ix_(np.array(matrices), trunks.demands)])
        if fits
        else None,
    }
    plot = new_plot({"title": "Matrix"}, {"title": "Maximum utilization", **PERCENT})
    line = {"color": BLUE, "width": 1.5}
    plot.add_scatter(x=matrices, y=utilization.max(axis=1), text=view["times"], line=line, name="")
    plot.add_hline((force.link_loads() / capacities).max(), line={"color": GREY, "dash": "dot"})
    caption = "The dotted line is for the loads that were planned for."
    caption += f" Each point is the busiest of {stretch} matrices." * (stretch > 1)
    return view, Figure("Over the series", plot, caption)
