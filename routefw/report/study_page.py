"""The figures of a study: distributions, time series, and quality against solve time.

Leaving traffic out lowers utilization. A row that does so therefore never counts towards a
distribution's height, and every legend gives the share that its method delivers.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from routefw.drawing.style import GREY, SERIES_COLOURS, SERIES_SYMBOLS, Figure, new_plot, plain
from routefw.experiments import Study
from routefw.experiments.grid import Case, swept_values
from routefw.experiments.studies.outcomes import FAILED, INTACT, Figures, Outcomes
from routefw.experiments.studies.summary import quantiles
from routefw.model.arrays import Floats
from routefw.report.charts import ALL, PERCENT, delivers, utilization_along

_MOST_STEPS = 500
_MOST_POINTS = 1500
"""Of a distribution and of a time series: more than a chart has pixels for."""
_LEGEND_LINE = 19
_LOG_TICKS = [digit * 10.0**power for power in range(-5, 6) for digit in (1, 3)]
_DASHES = ("solid", "12px,4px", "5px,3px", "9px,3px,2px,3px", "18px,6px")
"""Methods often coincide, and a dashed line lets the one below it show."""
_OPTIMUM = {"color": "#52606d", "dash": "dot", "width": 1.5}
_SHARE_OF_ROWS = {"title": "Share of rows", "tickformat": ".0%", "range": [0, 1.02]}


class _Curve(NamedTuple):
    """A method has its colour, and in a sweep each of its settings has its dash."""

    number: int
    case: Case
    figures: Figures
    colour: str
    dash: str

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "dash": self.dash, "width": 2}

    @property
    def name(self) -> str:
        share = float(np.nan_to_num(self.figures.delivered_share).mean())
        return plain(f"{self.case.name} ({delivers(share)})")


def study_figures(study: Study) -> Iterator[Figure]:
    for figure in _figures(study):
        # The legend stands above the plot, at worst with a line for each entry.
        shown = [t for t in figure.plot.data if False not in (t.showlegend, t.visible)]
        figure.plot.layout.height += _LEGEND_LINE * min(max(len(shown) - 3, 0), 20)
        figure.plot.update_layout(legend_tracegroupgap=0)
        yield figure


def _figures(study: Study) -> Iterator[Figure]:
    scopes = {" when intact": INTACT, " under failure": FAILED} if study.failure_kind else {"": ()}
    for scope, where in scopes.items():
        curves = _curves(study.settings, study.outcomes, where)
        if curves[0].figures.rank.size:
            yield from _distributions(curves, scope)
    if series := [each for each in study.outcomes if len(each.subject.matrices) > 1]:
        yield _over_time(study.settings, series)
    yield from _quality_against_time(study)
    if sweep := swept_values(study.settings):
        runs = [
            entry
            | {"max_utilization": entry["mean_utilization"]}
            | {"delivered_share": entry["mean_delivered_share"]}
            for entry in study.summary
        ]
        yield from utilization_along(runs, sweep, "Mean maximum utilization")


def _curves(cases: Sequence[Case], networks: Sequence[Outcomes], where: Any) -> list[_Curve]:
    names = [case.method.name for case in cases]
    methods, curves = list(dict.fromkeys(names)), []
    for number, case in enumerate(cases):
        colour = dash = number
        if 1 < len(methods) < len(cases):
            colour, dash = methods.index(names[number]), names[:number].count(names[number])
        figures = Figures.pooled([each.figures(case).at(where) for each in networks])
        look = SERIES_COLOURS[colour % len(SERIES_COLOURS)], _DASHES[dash % len(_DASHES)]
        curves.append(_Curve(number, case, figures, *look))
    return curves


def _distributions(curves: Sequence[_Curve], scope: str) -> Iterator[Figure]:
    caption = "Further left is better."
    if any(np.isinf(curve.figures.rank).any() for curve in curves):
        caption += " A curve stops short of 100% by the rows in which it drops traffic or fails."
    if any(np.isfinite(curve.figures.rank).any() for curve in curves):
        plot = _cumulative({"title": "Maximum utilization over the optimum"})
        for curve in curves:
            _add_steps(plot, curve.figures.rank, curve.name, curve.line)
        yield Figure(f"Ratio to the optimum{scope}", _padded(plot), caption)

    plot = _cumulative({"title": "Maximum utilization", **PERCENT, "rangemode": "normal"})
    for curve in curves:
        counted = np.where(np.isinf(curve.figures.rank), np.inf, curve.figures.max_utilization)
        _add_steps(plot, counted, curve.name, curve.line)
    for name, optimum in _optima(curves).items():
        _add_steps(plot, optimum, name, _OPTIMUM)
    yield Figure(f"Maximum utilization{scope}", _padded(plot), caption)

    shares = [np.nan_to_num(curve.figures.delivered_share) for curve in curves]
    if min(share.min() for share in shares) < ALL:
        plot = _cumulative({"title": "Traffic not delivered", **PERCENT})
        for curve, share in zip(curves, shares, strict=True):
            _add_steps(plot, 1 - share, curve.name, curve.line)
        caption = "Traffic without a route, or not admitted. Further left is better."
        yield Figure(f"Traffic left out{scope}", _padded(plot), caption)


def _optima(curves: Sequence[_Curve]) -> dict[str, Floats]:
    """One for each load."""
    known = [curve for curve in curves if not np.isnan(curve.figures.optimum).all()]
    by_load = {curve.case.load: curve.figures.optimum for curve in known}
    return {"optimum" + f" at load={k}" * (len(by_load) > 1): v for k, v in by_load.items()}


def _cumulative(axis: dict[str, Any]) -> go.Figure:
    return new_plot(axis, _SHARE_OF_ROWS, showlegend=True, height=400)


def _padded(plot: go.Figure) -> go.Figure:
    """A curve that rises at either end must not lie on the frame."""
    if x := [value for trace in plot.data for value in trace.x if value is not None]:
        margin = max(0.03 * (max(x) - min(x)), 0.002 * max(x), 1e-9)
        plot.update_xaxes(range=[min(x) - margin, max(x) + margin], zeroline=False)
    return plot


def _add_steps(plot: go.Figure, values: Floats, name: str, line: Mapping[str, Any]) -> None:
    """An empirical distribution. Infinite values count as rows, but are never reached."""
    values = values[~np.isnan(values)]
    finite = values[np.isfinite(values)]
    # With nothing to draw, a gap keeps the method in the legend.
    x: list[Any] = [None]
    y: list[Any] = [None]
    if finite.size:
        steps = np.unique(quantiles(finite, np.linspace(0, 1, _MOST_STEPS + 1)))
        reached = np.searchsorted(np.sort(finite), steps, side="right") / values.size
        x, y = [steps[0], *steps.tolist()], [0, *reached.tolist()]
    plot.add_scatter(x=x, y=y, name=name, mode="lines", line={**line, "shape": "hv"})


def _over_time(cases: Sequence[Case], networks: Sequence[Outcomes]) -> Figure:
    """One network at a time, chosen from a menu."""
    longest = max(len(each.subject.matrices) for each in networks)
    steps = {"title": "Matrix", "zeroline": False, "dtick": 1 if longest <= 12 else None}
    plot = new_plot(steps, {"title": "Maximum utilization", **PERCENT}, height=440)
    by_network = [_curves(cases, [each], INTACT) for each in networks]
    drops = any(not (c.figures.delivered_share >= ALL).all() for cs in by_network for c in cs)
    owners: list[int] = []
    for number, curves in enumerate(by_network):
        for curve in curves:
            _add_history(plot, curve, with_share=drops)
        for name, optimum in _optima(curves).items():
            plot.add_scatter(**_peaks(optimum), name=name, mode="lines", line=_OPTIMUM)
        owners += [number] * (len(plot.data) - len(owners))
    for trace, owner in zip(plot.data, owners, strict=True):
        trace.visible = owner == 0
    caption = "With no failure."
    if drops:
        below = {**plot.layout.yaxis.to_plotly_json(), "domain": [0, 0.24], "rangemode": "normal"}
        below["title"] = {**below["title"], "text": "Delivered"}
        plot.update_layout(yaxis2=below, yaxis_domain=[0.32, 1], xaxis_anchor="y2")
        caption += " A line is faint where its method drops traffic."
    if longest > _MOST_POINTS:
        caption += " Each point is the worst of several matrices."
    if len(networks) == 1:
        return Figure(f"{networks[0].subject.name} over time", plot, caption)
    choices = [
        {"label": plain(each.subject.name), "args": [{"visible": [o == k for o in owners]}]}
        for k, each in enumerate(networks)
    ]
    menu = {"buttons": choices, "x": 0, "xanchor": "left", "y": -0.12, "direction": "up"}
    plot.update_layout(updatemenus=[menu])
    return Figure("Over time", plot, caption)


def _add_history(plot: go.Figure, curve: _Curve, *, with_share: bool) -> None:
    figures, line = curve.figures, {**curve.line, "width": 1.5}
    if figures.rank.size > 100 and not curve.case.point:
        line["dash"] = "solid"  # Dashes blur a jagged line.
    shared = {"name": curve.name, "legendgroup": curve.name, "mode": "lines", "line": line}
    dropping = np.isinf(figures.rank)
    whole = _peaks(np.where(dropping, np.nan, figures.max_utilization))
    # A point between two gaps has no line.
    dots = {"mode": "lines+markers", "marker_size": 3} if dropping.any() else {}
    plot.add_scatter(**whole, **shared | dots)
    if dropping.any():
        plot.add_scatter(**_peaks(figures.max_utilization), **shared, opacity=0.3, showlegend=False)
    if with_share:
        missing = _peaks(-np.nan_to_num(figures.delivered_share))
        shares = [-value for value in missing["y"]]
        plot.add_scatter(x=missing["x"], y=shares, yaxis="y2", **shared, showlegend=False)


def _peaks(values: Floats) -> dict[str, list[Any]]:
    """A long series is thinned to the highest value of each stretch, so that no peak is lost."""
    starts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    return {"x": starts.tolist(), "y": np.fmax.reduceat(values, starts).tolist()}


def _quality_against_time(study: Study) -> Iterator[Figure]:
    """A point for each method and network. Those without a ratio go on a line above the rest."""
    entries = [(entry, entry.get("intact", entry)) for entry in study.by_network]
    ratios = [figures["mean_ratio"] for _, figures in entries if figures["mean_ratio"]]
    if not ratios:
        return
    above = max(ratios) + max(0.15 * (max(ratios) - 1), 0.02)
    seconds = {
        "title": "Median solve time, s",
        "type": "log",
        "tickvals": _LOG_TICKS,
        "tickformat": "~g",
    }
    ratio = {"title": "Mean ratio to the optimum", "autorangeoptions": {"include": 1}}
    plot = new_plot(seconds, ratio, showlegend=True, height=400)
    curves, unranked = _curves(study.settings, study.outcomes, INTACT), False
    for curve in curves:
        points = [
            (entry["network"], figures)
            for entry, figures in entries[curve.number :: len(curves)]
            if figures["median_solve_s"]
            and (figures["mean_ratio"] or figures["rows_dropping"] or figures["rows_failed"])
        ]
        symbol = SERIES_SYMBOLS[curve.number % len(SERIES_SYMBOLS)]
        unranked |= any(figures["mean_ratio"] is None for _, figures in points)
        plot.add_scatter(
            x=[figures["median_solve_s"] for _, figures in points],
            y=[figures["mean_ratio"] or above for _, figures in points],
            text=[f"{plain(name)}: {_quality(figures)}" for name, figures in points],
            hoverinfo="text+x",
            name=curve.name,
            mode="markers",
            marker={
                "color": curve.colour,
                "symbol": [symbol + "-open" * (not figures["mean_ratio"]) for _, figures in points],
                "size": 10 if len(study.outcomes) < 30 else 6,
            },
        )
    if unranked:
        label = {"text": "drops traffic: no ratio", "textposition": "start", "font_size": 11}
        plot.add_hline(above, line={"color": GREY, "dash": "dot", "width": 1}, label=label)
    caption = "A point for each network, with no failure. Lower and further left is better."
    yield Figure("Quality against solve time", plot, caption)


def _quality(figures: Mapping[str, Any]) -> str:
    ratio = f"ratio {figures['mean_ratio']:.3f}" if figures["mean_ratio"] else "no ratio"
    return f"{ratio}, {delivers(figures['mean_delivered_share'])}"
