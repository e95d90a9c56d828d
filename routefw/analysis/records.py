"""How results name demands, and cut long tables short."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from routefw.model import Scenario, Table
from routefw.model.arrays import Ints

ROWS_SHOWN = 10
"""In a table on the terminal."""
LISTED = 1000
"""In a JSON list that has its count beside it."""


def key_fields(scenario: Scenario, positions: Ints) -> Iterator[dict[str, Any]]:
    """The fields that tell some demands from all others."""
    demands, nodes = scenario.demand_arrays, list(scenario.network.index)
    services, vpns = [service.name for service in scenario.services], [*demands.vpn_names, None]
    columns = demands.sources, demands.targets, demands.services, demands.vpns
    for source, target, service, vpn in zip(*(c[positions] for c in columns), strict=True):
        yield {
            "source": nodes[source],
            "target": nodes[target],
            "service": services[service],
            "vpn": vpns[vpn],
        }


def first_rows(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    most: int,
    total: int,
    note: str = "",
) -> Table:
    """A table of the ``most`` first of ``total`` rows, whose title says if there are more."""
    shown = list(islice(rows, most))
    return Table(
        f"{title} ({most:,} of {total:,})" if total > most else title, columns, shown, note
    )
