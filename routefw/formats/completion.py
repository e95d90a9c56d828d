"""Turns a draft into a scenario, supplying what the file left out and saying so."""

import math
from dataclasses import replace
from statistics import median

from routefw.formats.draft import DEFAULT_CAPACITY_MBPS, Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import counted, format_rate
from routefw.generators.demands import (
    MAX_ENDS,
    gravity_arrays,
    sufficient_capacity_mbps,
    uniform_arrays,
)
from routefw.model import DemandArrays, Network, Scenario

GENERATED = ("gravity", "uniform")


def complete(
    draft: Draft,
    document: Document,
    *,
    capacity_mbps: float | None = None,
    pattern: str | None = None,
    seed: int = 0,
) -> Scenario:
    """The scenario. ``pattern`` asks for generated demands. Adds to the document's notes."""
    demands = None if pattern or draft.demands is None else draft.demand_arrays()
    _rate_links(draft, demands, document, capacity_mbps)
    network = draft.network()
    if demands is None:
        demands = _generate(draft, document, network, pattern, seed)
    _note_omissions(draft, document)
    return Scenario(
        network,
        demands,
        tuple(draft.services.values()),
        draft.name,
        draft.inventory,
        tuple(draft.faults),
        tuple(dict.fromkeys(draft.earlier_notes + document.notes)),
    )


def _rate_links(
    draft: Draft, demands: DemandArrays | None, document: Document, capacity_mbps: float | None
) -> None:
    if not draft.unrated:
        return
    if capacity_mbps is None:
        capacity_mbps, reason = _assume_capacity(draft, demands)
        count = counted(len(draft.unrated), "link")
        rate = format_rate(capacity_mbps)
        document.note(f"assumed {rate}{reason} for {count} without a capacity (--capacity)")
    if capacity_mbps == DEFAULT_CAPACITY_MBPS:
        return
    for link in draft.unrated:
        draft.links[link] = replace(draft.links[link], capacity_mbps=capacity_mbps)


def _assume_capacity(draft: Draft, demands: DemandArrays | None) -> tuple[float, str]:
    if known := [link.capacity_mbps for link in draft.links if link.id not in draft.unrated]:
        return median(known), ", the median,"
    if demands and (needed := sufficient_capacity_mbps(draft.network(), demands)):
        return _round_up(needed), ", dimensioned from the demands,"
    return DEFAULT_CAPACITY_MBPS, ""


def _round_up(mbps: float) -> float:
    """The next of 1, 2, 5, 10, 20, …"""
    decade = 10.0 ** math.floor(math.log10(min(max(mbps, 1e-6), 1e300)))
    return next((step * decade for step in (1, 2, 5) if step * decade >= mbps), 10 * decade)


def _generate(
    draft: Draft, document: Document, network: Network, pattern: str | None, seed: int
) -> DemandArrays:
    sites = draft.inventory.sites if draft.inventory else ()
    with_hosts = {site.node for site in sites if site.vpn is None}
    ends = [name for name in network.index if name in with_hosts or len(with_hosts) < 2]
    if pattern == "uniform":
        demands = uniform_arrays(network, ends)
    else:
        demands = gravity_arrays(network, ends, seed)
    if pattern is None:
        among = " between the switches with hosts" if len(ends) < len(network.nodes) else ""
        count = counted(len(demands), "gravity demand")
        document.note(f"generated {count}{among}, with seed {seed} (--demands, --load)")
    if len(ends) > MAX_ENDS:
        document.note(f"only the {MAX_ENDS:,} best-connected nodes have traffic (--demands)")
    return demands


def _note_omissions(draft: Draft, document: Document) -> None:
    if dropped := [counted(count, kind) for kind, count in draft.dropped.items()]:
        document.note(f"dropped {', '.join(dropped)}")
    if draft.renamed:
        document.note(f"added a suffix to {counted(draft.renamed, 'duplicate name')}")
    if draft.unused:
        document.note(f"not used: {', '.join(dict.fromkeys(draft.unused))}")
