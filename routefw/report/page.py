"""The HTML report: one page that needs no network."""

import json
import os
import platform
import shlex
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from routefw.analysis import Difference, Evaluation, link_loads
from routefw.drawing import ASSETS
from routefw.formats import write_atomically
from routefw.model import Plan, Result, Table
from routefw.report.terminal import cell_text

if TYPE_CHECKING:
    from routefw.drawing.style import Figure
    from routefw.experiments import Study

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = (ASSETS / "tables.js", ASSETS / "map.js", _ASSETS / "chooser.js", _ASSETS / "page.js")
_TABLE_ROWS = 2000
_VERSIONS_OF = ("routefw", "numpy", "scipy", "numba", "highspy", "os-ken")


def write_report(
    result: Result, path: str | os.PathLike[str], *, command: Sequence[str] = ()
) -> None:
    """Write a command's result, such as that of ``evaluate`` or ``study``, as one page.

    ``command`` is shown as the way to reproduce it.
    """
    # Plotly is slow to import, and every command imports this package for its tables.
    from routefw.experiments import Study
    from routefw.report import charts
    from routefw.report.network_map import network_map

    if isinstance(result, Study):
        _write_study(result, path, command)
        return
    document, plan = result.to_json(), getattr(result, "plan", None)
    figures, title, drawn = list(_figures(document, plan)), _title(document, plan), None
    tables = (
        result.tables(_TABLE_ROWS)
        if isinstance(result, Evaluation | Difference)
        else result.tables()
    )
    if isinstance(result, Difference):
        plan, title = (
            result.after,
            f"{tables[0].title} on {result.after.scenario.name or 'a network'}",
        )
    if plan:
        network = plan.scenario.network
        planned = link_loads(plan) / network.capacities_mbps
        utilization = np.array(document.get("link_utilization", planned))
        maps, drawn = network_map(result, plan, utilization)
        figures = [*maps, *figures, charts.link_loads(network, utilization)]
    tables = [*tables, _provenance(document, plan, command)]
    write_page(path, title, figures, tables, _verdict(document), drawn)


def _write_study(study: "Study", path: str | os.PathLike[str], command: Sequence[str]) -> None:
    """Its rows stay in their arrays: there may be millions."""
    from routefw.report.study_page import study_figures

    document = study.streamed_json()
    tables = [*study.tables(whole=True), _provenance(document, None, command)]
    title = f"{', '.join(document['methods'])} on {study.title}"
    write_page(path, title, list(study_figures(study)), tables)


def write_page(
    path: str | os.PathLike[str],
    title: str,
    figures: Sequence["Figure"],
    tables: Sequence[Table],
    verdict: str = "",
    map_data: Any = None,
) -> None:
    """With ``map_data``, the first figure is the map."""
    from plotly.offline import get_plotlyjs

    data = {"plots": [json.loads(figure.plot.to_json()) for figure in figures], "map": map_data}
    page = Template((_ASSETS / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        verdict=verdict,
        style=(ASSETS / "page.css").read_text("utf-8"),
        figures="\n".join(_figure(f, is_map=bool(map_data) and f is figures[0]) for f in figures),
        tables="\n".join(map(_table, tables)),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script="\n".join(file.read_text("utf-8") for file in _SCRIPTS),
    )
    write_atomically(path, page.encode(errors="replace"))


def _figures(document: dict[str, Any], plan: Plan | None) -> Iterator["Figure"]:
    from routefw.report import charts

    if plan is None:
        yield from charts.comparison(document.get("runs", ()), document.get("sweep", {}))
        return
    # A method's metrics are merged into the document, under any name that it likes.
    own = {name: value for name, value in document.items() if plan.metrics.get(name) is not value}
    yield from charts.pareto_front(plan.metrics)
    yield from charts.worst_failures(own.get("failures", ()))
    if own.get("intervals"):
        yield charts.blocking_over_time(own["intervals"])
        if len(own["services"]) > 1:
            yield charts.blocking_by_service(own["services"])
    if own.get("checks") and own.get("links"):
        yield charts.planned_against_measured(own["links"])


def _title(document: dict[str, Any], plan: Plan | None) -> str:
    if plan is None:
        return " against ".join(document.get("methods", ())) or str(document.get("name", "Report"))
    return f"{plan.method or 'A plan'} on {plan.scenario.name or 'a network'}"


def _verdict(document: dict[str, Any]) -> str:
    verdict = escape(document["verdict"]) if "checks" in document and "verdict" in document else ""
    return verdict and f' <em class="{verdict}">{verdict}</em>'


def _provenance(document: dict[str, Any], plan: Plan | None, command: Sequence[str]) -> Table:
    versions = [f"{package} {version(package)}" for package in _VERSIONS_OF]
    rows = [
        ("Command", shlex.join(command)),
        ("Seed", str(document.get("seed", plan.seed if plan else ""))),
        ("Options", json.dumps(dict(plan.options)) if plan and plan.options else ""),
        ("Assumed", "; ".join(plan.scenario.assumptions) if plan else ""),
        ("Versions", ", ".join([*versions, f"Python {platform.python_version()}"])),
    ]
    return Table("To reproduce", ("", ""), [row for row in rows if row[1]])


def _figure(figure: "Figure", *, is_map: bool) -> str:
    chooser = (_ASSETS / "chooser.html").read_text("utf-8") if is_map else ""
    return (
        f'<section class="figure{" wide" * is_map}"><h2>{escape(figure.title)}</h2>'
        '<span class="save"><button value="svg">Save SVG</button> '
        '<button value="png">PNG</button></span>'
        f'<div class="plot"></div><p>{escape(figure.caption)}</p>{chooser}</section>'
    )


def _table(table: Table) -> str:
    """Numbers carry their exact values, for the page's script to sort by."""
    headed = bool(table.rows) and any(table.columns)
    numeric = [
        headed and all(isinstance(row[column], Real | None) for row in table.rows)
        for column in range(len(table.columns))
    ]

    def line(tag: str, row: Sequence[Any]) -> str:
        cells = (
            f"<{tag}{' class=number' * is_number}"
            + (f' data-value="{float(value)!r}"' if headed and isinstance(value, Real) else "")
            + f">{escape(cell_text(value))}</{tag}>"
            for value, is_number in zip(row, numeric, strict=False)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line('th', table.columns)}</thead>" * headed
    body = "".join(line("td", row) for row in table.rows)
    longest = max(len("".join(map(cell_text, row))) for row in [table.columns, *table.rows])
    return (
        f'<section class="{"wide" * (longest > 64)}"><h2>{escape(table.title)}</h2>'
        f'<div class="rows"><table>{head}<tbody>{body}</tbody></table></div>'
        f"<p>{escape(table.note)}</p></section>"
    )
