"""Plans and results in a notebook: plain HTML and SVG, which need no script and no trust."""

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from routefw.analysis import Evaluation, link_loads
from routefw.drawing.map_layout import link_middles, node_positions, panel_size
from routefw.drawing.style import BLUE, GREY, INK, ORANGE, SERIES_COLOURS, VERMILLION
from routefw.model import Network, Plan, Table
from routefw.model.arrays import Floats
from routefw.report.terminal import cell_text
from routefw.routing import plan_problem

if TYPE_CHECKING:
    from routefw.experiments import Study

_MOST_ROWS = 40
_MOST_DRAWN, _MOST_NAMED = 400, 60
"""Nodes."""
_BANDS = ((0.7, BLUE, "up to 70%"), (1 + 1e-9, ORANGE, "up to 100%"), (np.inf, VERMILLION, "over"))


def as_html(result: Any) -> str:
    """A figure where there is one, and then the tables that the command would print."""
    if isinstance(result, Plan):
        if problem := plan_problem(result, result.scenario):
            return _framed(f"<p>{_text(f'An invalid plan: {problem}')}</p>")
        result = Evaluation(result, link_loads(result))
    figure = ""
    if isinstance(result, Evaluation):
        network = result.plan.scenario.network
        if 0 < len(network.nodes) <= _MOST_DRAWN:
            figure = _map(network, result.loads_mbps / network.capacities_mbps)
    elif hasattr(result, "outcomes") and hasattr(result, "settings"):
        figure = _distributions(result)
    return _framed(figure + "".join(map(_table, result.tables())))


def _framed(content: str) -> str:
    # Between two dollar signs a notebook would set a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _text(value: object) -> str:
    return escape(cell_text(value))


def _table(table: Table) -> str:
    def line(tag: str, row: Any) -> str:
        aligned = ((' style="text-align:left"' * isinstance(v, str), _text(v)) for v in row)
        return f"<tr>{''.join(f'<{tag}{style}>{text}</{tag}>' for style, text in aligned)}</tr>"

    head = f"<thead>{line('th', table.columns)}</thead>" * any(table.columns)
    body = "".join(line("td", row) for row in table.rows[:_MOST_ROWS])
    more = f"And {len(table.rows) - _MOST_ROWS:,} more rows. " * (len(table.rows) > _MOST_ROWS)
    return (
        f"<p><b>{_text(table.title)}</b></p><table>{head}<tbody>{body}</tbody></table>"
        f"<p>{_text(more + table.note)}</p>"
    )


def _svg(box: tuple[float, float, float, float], shapes: Iterator[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{" ".join(map(str, box))}" '
        f'style="max-width:{min(box[2], 760)}px;width:100%;background:white" fill="{INK}" '
        f'font-family="sans-serif" font-size="15">{"".join(shapes)}</svg>'
    )


def _label(x: float, y: float, text: object, anchor: str = "middle", fill: str = INK) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{fill}">{_text(text)}</text>'


def _line(points: Any, colour: str, width: float, title: str = "", dash: str = "none") -> str:
    return (
        f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in points)}" fill="none" '
        f'stroke="{colour}" stroke-width="{width:.1f}" stroke-dasharray="{dash}">'
        f"<title>{_text(title)}</title></polyline>"
    )


def _map(network: Network, utilization: Floats) -> str:
    """Each half of a line is the direction that leaves the nearer node."""
    nodes, (width, height) = node_positions(network), panel_size(network)
    nodes[:, 1] = height - nodes[:, 1]

    def shapes() -> Iterator[str]:
        for link, middle in zip(network.links, link_middles(network, nodes), strict=True):
            used = float(utilization[link.id])
            colour = next(colour for most, colour, _ in _BANDS if used <= most) if used else GREY
            title = f"{network.label(link.id)}: {used:.1%} of {link.capacity_mbps:,g} Mbit/s"
            start, end = nodes[network.sources[link.id]], nodes[network.targets[link.id]]
            if link.reverse is None:
                yield _line([middle, end], GREY, 1, title, "3 3")
            yield _line([start, middle], colour, 1.5 + 5 * min(used, 1), title)
        for name, (x, y) in zip(network.index, nodes, strict=True):
            yield f'<circle cx="{x:g}" cy="{y:g}" r="5"><title>{_text(name)}</title></circle>'
            if len(nodes) <= _MOST_NAMED:
                yield _label(x, y - 11, name)
        yield _label(0, height + 40, "Utilization:", "start")
        for place, (_, colour, words) in enumerate(_BANDS, start=1):
            yield _label(100 * place, height + 40, words, "start", colour)

    return _svg((-70, -35, width + 140, height + 90), shapes())


def _distributions(study: "Study") -> str:
    """As in the report, a curve stops short by the rows in which its method drops traffic."""
    curves: dict[str, Floats] = {}
    for case in study.settings:
        ranks = [outcomes.figures(case).rank for outcomes in study.outcomes]
        curves[case.name] = np.sort(np.concatenate(ranks, axis=None))
    finite = np.concatenate([ranks[np.isfinite(ranks)] for ranks in curves.values()])
    if not len(finite):
        return ""
    least, width, height = min(finite.min(), 1.0), 460, 220
    span = max(finite.max() - least, 0.1) * 1.04

    def shapes() -> Iterator[str]:
        yield _line([(0, 0), (0, height), (width, height)], GREY, 1)
        for part in np.linspace(0, 1, 5):
            yield _label(part * width, height + 20, f"{least + part * span:.3g}")
            yield _label(-8, (1 - part) * height + 5, f"{part:.0%}", "end")
        yield _label(width / 2, height + 44, "Maximum utilization over the optimum")
        yield _label(-50, -18, "Share of rows", "start")
        for number, (name, ranks) in enumerate(curves.items()):
            colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
            yield _label(width + 16, 8 + 20 * number, name, "start", colour)
            if count := np.count_nonzero(np.isfinite(ranks)):
                drawn = np.unique(np.linspace(0, count - 1, 200).astype(int))
                x = np.append(np.repeat((ranks[drawn] - least) / span, 2), 1)
                y = np.append(0, np.repeat((drawn + 1) / len(ranks), 2))
                # Methods often coincide, and a dashed line lets the one below it show.
                dash = f"{max(14 - 3 * number, 3)} 4" if number else "none"
                yield _line(np.column_stack([x * width, (1 - y) * height]), colour, 2, name, dash)

    return _svg((-55, -40, width + 300, max(height, 20 * len(curves)) + 95), shapes())
