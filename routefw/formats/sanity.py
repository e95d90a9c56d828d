"""Looks over whatever was read for signs that it was not meant so, and names the remedy."""

from collections import defaultdict

import numpy as np

from routefw.formats.text.document import BARE_RATES, Document
from routefw.formats.text.names import folded
from routefw.formats.text.units import counted, format_rate
from routefw.model import Scenario, unknown

_FASTEST_MBPS = 2e6
"""Above the fastest Ethernet. A bundle may be faster, but most of a network's links are not."""
_BEYOND_ANY_MBPS = 1e8
_SLOWEST_MBPS = 0.0096
_SEARCHES = 1000


def note_oddities(scenario: Scenario, document: Document) -> None:
    if scenario.network.links:
        _check_capacities(scenario, document)
        _check_traffic(scenario, document)
        _check_directions(scenario, document)
    _check_names(scenario, document)
    _check_limits(scenario, document)


def _check_capacities(scenario: Scenario, document: Document) -> None:
    capacities = scenario.network.capacities_mbps
    ordered = np.sort(capacities)  # np.median would import numpy.ma at every start.
    middle = len(ordered) // 2
    typical, most = float(ordered[middle] + ordered[~middle]) / 2, float(ordered[-1])
    bare = BARE_RATES in document.notes or document.unit
    if most >= _BEYOND_ANY_MBPS or (bare and typical > _FASTEST_MBPS):
        unit = "bit/s" if most >= _BEYOND_ANY_MBPS else "kbit/s"
        remedy = f"if the numbers are {unit}, give --unit {unit}" if bare else "check their unit"
        document.note(f"links of {format_rate(most)} are implausible: {remedy}")
    elif most < _SLOWEST_MBPS:
        remedy = "name the unit of the numbers with --unit" if bare else "check their unit"
        document.note(f"links of at most {format_rate(most)} are implausible: {remedy}")


def _check_traffic(scenario: Scenario, document: Document) -> None:
    """Every demand crosses a link, so no routing carries more than all the links together."""
    offered = float(scenario.demand_arrays.mbps.sum())
    ratio = offered / float(scenario.network.capacities_mbps.sum())
    if ratio > 2:
        cause = f"are {ratio:,.0f} times the capacity of all the links together"
    elif 0 < ratio < 1e-6:
        cause = "are under a millionth of the links' capacity"
    else:
        return
    document.note(
        f"the demands, {format_rate(offered)} in all, {cause}: "
        "if their unit is another, give --unit, or scale them with --load"
    )


def _check_names(scenario: Scenario, document: Document) -> None:
    spellings = defaultdict(list)
    for name in scenario.network.index:
        spellings[folded(name)].append(f'"{name}"')
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        more = f" (and {len(alike) - 3:,} more)" if len(alike) > 3 else ""
        document.note(
            f"{', '.join(alike[:3])}{more} are separate nodes whose names differ only in case, "
            "width or spacing: --merge-names makes them one"
        )


def _check_limits(scenario: Scenario, document: Document) -> None:
    """A limit that the links give nothing to go by would hold every route to be within it."""
    links = scenario.network.links
    for service in (service for service in scenario.services if service.avoid):
        tags = sorted({tag for link in links for tag in link.tags})
        for tag in (tag for tag in service.avoid if tag not in tags):
            cause = unknown("tag", tag, tags).rstrip(".")
            document.note(f'service "{service.name}" avoids what no link has: {cause}')
    bounded = [f'"{s.name}"' for s in scenario.services if s.max_delay_s is not None]
    if bounded and (count := sum(k.delay_s is None and k.length_km is None for k in links)):
        document.note(
            f"the delay bound of {', '.join(bounded)} counts nothing for "
            f"{counted(count, 'link')} with neither a delay nor a length"
        )


def _check_directions(scenario: Scenario, document: Document) -> None:
    network, demands = scenario.network, scenario.demand_arrays
    if not (one_way := int(np.count_nonzero(network.reverses < 0))):
        return
    from scipy.sparse import csgraph, csr_array

    size = len(network.nodes)
    graph = csr_array(
        (np.ones(len(network.links)), (network.sources, network.targets)), (size,) * 2
    )
    weak, strong = (
        csgraph.connected_components(graph, connection=c)[1] for c in ("weak", "strong")
    )
    sources = np.append(demands.sources, demands.targets[demands.duplex])
    targets = np.append(demands.targets, demands.sources[demands.duplex])
    doubtful = (weak[sources] == weak[targets]) & (strong[sources] != strong[targets])
    sources, targets, stranded = sources[doubtful], targets[doubtful], 0
    order = np.argsort(strong[sources], kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(strong[sources][order])) + 1)
    for group in filter(len, groups[:_SEARCHES]):
        reached = csgraph.breadth_first_order(graph, sources[group[0]], return_predecessors=False)
        stranded += int(np.count_nonzero(~np.isin(targets[group], reached)))
    if stranded:
        count = "at least " * (len(groups) > _SEARCHES) + counted(stranded, "demand")
        document.note(
            f"with {counted(one_way, 'one-way link')}, there is no path for {count}: "
            "--two-way adds the other directions"
        )
