"""The figures that a result's JSON has the data for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from routefw.drawing.style import (
    BLUE,
    GREY,
    SERIES_COLOURS,
    SERIES_SYMBOLS,
    VERMILLION,
    Figure,
    new_plot,
    plain,
)
from routefw.model import Network

Record = Mapping[str, Any]

PERCENT = {"tickformat": ".3~%", "rangemode": "tozero"}
ALL = 1 - 1e-9
"""A delivered share that differs from the whole only by rounding."""
_MEASURES = {
    "blocking": "Blocking",
    "max_pair_blocking": "Worst pair's blocking",
    "bandwidth_denial": "Bandwidth denial",
}
_NOTE_PLACES = "top left", "bottom left"
_INTERVALS = "Bars are 95% confidence intervals."


def link_loads(network: Network, utilization: NDArray[np.float64]) -> Figure:
    order = np.argsort(-utilization, kind="stable")
    plot = new_plot({"title": "Links, busiest first"}, {"title": "Utilization", **PERCENT})
    plot.add_bar(
        x=np.arange(1, len(order) + 1),
        y=utilization[order],
        marker={"color": np.where(utilization[order] > 1 + 1e-6, VERMILLION, BLUE).tolist()},
        hovertext=[f"{plain(network.label(k))}: {utilization[k]:.1%}" for k in order.tolist()],
        hoverinfo="text",
    )
    plot.update_layout(bargap=0.15 if len(order) < 100 else 0)
    if utilization.max(initial=0) > 0.8:
        plot.add_hline(1, line={"color": GREY, "dash": "dot"})
    return Figure("Link loads", plot)


def pareto_front(metrics: Record) -> Iterator[Figure]:
    """Any method may report a ``front`` of points, whose first two fields are the axes."""
    front = metrics.get("front")
    if not (front and isinstance(front, list) and all(isinstance(p, Mapping) for p in front)):
        return
    axes = [name for name in front[0] if all(isinstance(p.get(name), Real) for p in front)][:2]
    if len(axes) < 2:
        return
    x, y = ([point[name] for point in front] for name in axes)
    plot = new_plot(*({"title": plain(name.replace("_", " ").capitalize())} for name in axes))
    texts = [f"point {number}" for number in range(len(front))]
    plot.add_scatter(
        x=x, y=y, text=texts, mode="markers", name="front", marker={"color": BLUE, "size": 8}
    )
    if (chosen := metrics.get("chosen", -1)) in range(len(front)):
        ring = {"color": VERMILLION, "size": 18, "symbol": "circle-open", "line_width": 3}
        plot.add_scatter(x=[x[chosen]], y=[y[chosen]], mode="markers", name="chosen", marker=ring)
    yield Figure("Pareto front", plot, "No point is better than another in both objectives.")


def worst_failures(failures: Sequence[Record]) -> Iterator[Figure]:
    for field, title, axis in (
        ("lost_mbps", "Failures that lose most", {"title": "Traffic lost, Mbit/s"}),
        (
            "max_utilization",
            "Failures that load most",
            {"title": "Maximum utilization", **PERCENT},
        ),
    ):
        worst = sorted((f for f in failures if f[field]), key=lambda f: f[field])[-12:]
        if worst:
            plot = new_plot(axis, {"type": "category"})
            names = [plain(failure["name"]) for failure in worst]
            plot.add_bar(x=[f[field] for f in worst], y=names, orientation="h", marker_color=BLUE)
            yield Figure(title, plot)


def blocking_over_time(intervals: Sequence[Record]) -> Figure:
    plot = new_plot({"title": "Minutes"}, {"title": "Blocking", **PERCENT, "minallowed": 0})
    minutes = [(interval["start_s"] + interval["end_s"]) / 120 for interval in intervals]
    for number, (field, name) in enumerate(
        (("blocking", "all calls"), ("max_pair_blocking", "worst pair"))
    ):
        _add_series(plot, number, name, minutes, [interval[field] for interval in intervals])
    return Figure("Blocking over time", plot, _INTERVALS)


def blocking_by_service(services: Mapping[str, Record]) -> Figure:
    plot = new_plot({"title": "Service", "type": "category"}, {"title": "Blocking", **PERCENT})
    estimates = [service["blocking"] for service in services.values()]
    _add_series(plot, 0, "blocking", [*map(plain, services)], estimates, joined=False)
    return Figure("Blocking by service", plot, _INTERVALS)


def comparison(runs: Sequence[Record], sweep: Mapping[str, Sequence[Any]]) -> Iterator[Figure]:
    for field, title in _MEASURES.items():
        if any(values := [run.get(field) for run in runs]):
            caption = _INTERVALS if any(isinstance(value, Mapping) for value in values) else ""
            yield Figure(title, _sweep_plot(title, runs, values, sweep), caption)
    yield from utilization_along(runs, sweep, "Planned maximum utilization")
    differences = [run.get("difference") for run in runs]
    if first := next(filter(None, differences), None):
        values = [difference and difference["blocking"] for difference in differences]
        plot = _sweep_plot("Difference in blocking", runs, values, sweep)
        title = f"Blocking less that of {first['baseline']}"
        yield Figure(title, plot, f"On the same arrivals. {_INTERVALS}")


def utilization_along(
    runs: Sequence[Record], sweep: Mapping[str, Sequence[Any]], title: str
) -> Iterator[Figure]:
    """Leaving traffic out lowers utilization, so such a point is marked with what it delivers."""
    if not any(run.get("max_utilization") is not None for run in runs):
        return
    shares = [run.get("delivered_share", 1.0) for run in runs]
    points = [
        {"mean": run["max_utilization"], "note": delivers(share) if share < ALL else ""}
        for run, share in zip(runs, shares, strict=True)
    ]
    if min(shares) >= ALL:
        yield Figure(title, _sweep_plot(title, runs, points, sweep), "All traffic is delivered.")
        return
    caption = "A hollow point leaves traffic out, and cannot be compared with the others."
    yield Figure(title, _sweep_plot(title, runs, points, sweep), caption)
    yield Figure("Delivered share", _sweep_plot("Delivered share", runs, shares, sweep))


def delivers(share: float) -> str:
    """Rounded down, so that a small loss does not read as none."""
    return f"delivers {math.floor(share * 1000 + 1e-6) / 10:g}%"


def _sweep_plot(
    title: str, runs: Sequence[Record], values: Sequence[Any], sweep: Mapping[str, Sequence[Any]]
) -> go.Figure:
    """The first swept name runs along the axis; a series is a method and the other names."""
    along = next(iter(sweep), "")
    series: dict[str, list[tuple[Any, Any]]] = {}
    for run, value in zip(runs, values, strict=True):
        point, method = run["point"], run["method"]
        others = [f"{name}={setting}" for name, setting in point.items() if name != along]
        points = series.setdefault(", ".join([method, *others]), [])
        # A method that lacks the swept option has one value, which stands for every step.
        steps = [point[along]] if along in point else sweep.get(along, [method])
        if value is not None:
            points += [(step if isinstance(step, Real) else plain(step), value) for step in steps]
    plot = new_plot({"title": plain(along)}, {"title": title, **PERCENT}, showlegend=bool(along))
    for number, (name, points) in enumerate(series.items()):
        if points:
            x, y = zip(*points, strict=True)
            _add_series(plot, number, name, x, y, joined=bool(along))
    return plot


def planned_against_measured(links: Sequence[Record]) -> Figure:
    planned, measured = (
        [link[field] for link in links] for field in ("planned_mbps", "measured_mbps")
    )
    plot = new_plot({"title": "Planned load, Mbit/s"}, {"title": "Measured, scaled back, Mbit/s"})
    top = max([*planned, *measured])
    diagonal = {"color": GREY, "dash": "dot"}
    plot.add_scatter(x=[0, top], y=[0, top], mode="lines", line=diagonal, name="equal")
    names = [plain(link["name"]) for link in links]
    marker = {"color": BLUE, "size": 8, "opacity": 0.75}
    plot.add_scatter(x=planned, y=measured, text=names, mode="markers", marker=marker, name="links")
    return Figure("Planned against measured", plot)


def _add_series(
    plot: go.Figure, number: int, name: str, x: Sequence[Any], y: Sequence[Any], joined: bool = True
) -> None:
    """Add plain values, or estimates with their intervals. One with a ``note`` is hollow."""
    estimates = [value if isinstance(value, Mapping) else {"mean": value} for value in y]
    notes = [estimate.get("note", "") for estimate in estimates]
    colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
    symbol = SERIES_SYMBOLS[number % len(SERIES_SYMBOLS)]
    plot.add_scatter(
        x=x,
        y=[estimate["mean"] for estimate in estimates],
        error_y={"array": [e.get("ci95") for e in estimates], "thickness": 1, "width": 3},
        name=plain(name),
        mode=("lines+markers" if joined else "markers") + "+text" * (any(notes) and len(x) <= 8),
        text=notes,
        textposition=_NOTE_PLACES[number % len(_NOTE_PLACES)],
        textfont={"color": colour, "size": 11},
        cliponaxis=False,
        marker={
            "color": colour,
            "symbol": [symbol + "-open" * bool(note) for note in notes],
            "size": 4 if len(x) > 30 else 9,
        },
    )
