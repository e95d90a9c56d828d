"""The look that all figures share."""

from html import escape
from typing import Any, NamedTuple

import plotly.graph_objects as go

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#E69F00", "#CC79A7", "#56B4E9"),
)
INK, GREY = "#1f2933", "#9aa5b1"
SERIES_COLOURS = (BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY, INK)
SERIES_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")


class Figure(NamedTuple):
    title: str
    plot: go.Figure
    caption: str = ""


def plain(text: object) -> str:
    """Plotly reads tags in any text, and ``%{…}`` in hover templates; a name must be neither."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def new_plot(x: dict[str, Any], y: dict[str, Any], **layout: Any) -> go.Figure:
    axis = {"gridcolor": "#e9edf1", "zerolinecolor": GREY, "automargin": True, "linecolor": GREY}
    x, y = (
        side | {"title": {"text": side.get("title"), "standoff": 12, "font": {"size": 13}}}
        for side in (x, y)
    )
    defaults = {
        "template": "none",
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "margin": {"l": 60, "r": 20, "t": 30, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "height": 360,
    }
    return go.Figure(layout={**defaults, "xaxis": axis | x, "yaxis": axis | y, **layout})
