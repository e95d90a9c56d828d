"""Carries connections over to a new revision, whose network may differ."""

from collections import defaultdict
from dataclasses import dataclass, field

from routefw.controller.errors import quoted
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.controller.steps.state import State
from routefw.model import Path
from routefw.routing import Router


@dataclass
class Handover:
    connections: dict[str, Connection] = field(default_factory=dict)
    renumbered: dict[Connection, Connection] = field(default_factory=dict)
    """Those whose links have other ids now: as they were, and as they are."""
    unprotected: list[str] = field(default_factory=list)
    """Those whose backup route is gone."""
    problems: list[str] = field(default_factory=list)


def hand_over(state: State, new: Intent, router: Router) -> Handover:
    """Book each connection in the new Router, on the same cables. The oldest get room first."""
    handover, misfits = Handover(), defaultdict[str, list[str]](list)
    if (old := state.intent) is None:
        return handover
    ids, network = _same_links(old, new), new.layout.network

    def carried(path: Path, duplex: bool) -> Path:
        links = tuple(ids[link] for link in path if link in ids)
        one_way = duplex and any(network.links[link].reverse is None for link in links)
        return () if one_way or len(links) < len(path) else links

    for before in state.connections.values():
        name, request, _, decision, backup = before
        links = carried(decision.links, request.duplex)
        after = before._replace(
            decision=decision._replace(links=links), backup=carried(backup, request.duplex)
        )
        if reason := _changed_under(after, old, new, classifies=state.plane.classifies) or _book(
            after, router
        ):
            misfits[reason].append(name)
            continue
        handover.connections[name] = after
        if after != before:
            handover.renumbered[before] = after
        if backup and not after.backup:
            handover.unprotected.append(name)
    handover.problems = [
        f"the plan {reason} under {len(names)} connections; release them first: {quoted(names)}"
        for reason, names in misfits.items()
    ]
    return handover


def _same_links(old: Intent, new: Intent) -> dict[int, int]:
    """Each old link's new id, if the same ports still join the same nodes."""

    def places(intent: Intent) -> list[object]:
        links, hops = intent.layout.network.links, intent.layout.hops
        return [(link.source, link.target, hop) for link, hop in zip(links, hops, strict=True)]

    found = {place: link for link, place in enumerate(places(new))}
    return {link: found[place] for link, place in enumerate(places(old)) if place in found}


def _changed_under(connection: Connection, old: Intent, new: Intent, *, classifies: bool) -> str:
    request = connection.request
    if old.encoding != new.encoding and classifies:
        return "changes the encoding"
    if not connection.decision.links:
        return "removes or recables a link"
    if old.layout.dscps[request.service] != new.layout.dscps.get(request.service):
        return f'changes service "{request.service}"'
    for node in (request.source, request.target) if classifies else ():
        if old.layout.sites[node, request.vpn] != new.layout.sites.get((node, request.vpn)):
            return f'changes the sites of "{node}"'
    return ""


def _book(connection: Connection, router: Router) -> str:
    router.restore(connection.id, connection.request, connection.decision)
    ledger, (held, *_) = router.ledger, router.bookings[connection.id]
    for link in held:
        if ledger.reserved_bps[link] > ledger.capacity_bps[link]:
            router.release(connection.id)
            return f"leaves no room on link {router.plan.scenario.network.label(link)}"
    return ""
