"""``routefw ctl`` for links, switches and the controller's state."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from routefw.cli.ctl.connections import steering
from routefw.cli.ctl.remote import Remote, RequestId, Wait, adapting_text, as_plain, event_text
from routefw.cli.output import print_json, progress, require_writable
from routefw.cli.serve import parse_timeout
from routefw.cli.source import Source

if TYPE_CHECKING:
    from routefw.api.v1.controller_pb2 import PolicyStatus, Status, SwitchStatus
    from routefw.model import Table

Cable = Annotated[str, typer.Argument(metavar="A,B", help="Or A,B#2 for one of parallel cables.")]

_LISTED = 20


def status(
    remote: Remote,
    everything: Annotated[bool, typer.Option("--all", help="List what is healthy too.")] = False,
) -> None:
    """Show the switches, links, edge ports, trunks and connections, and what is wrong."""
    from routefw.report import print_tables

    with remote.connect() as client:
        reply = client.status()
    if remote.as_json:
        print_json(as_plain(reply))
    else:
        print_tables(_status_tables(reply, everything))


def _status_tables(reply: "Status", everything: bool) -> Iterator["Table"]:
    from routefw.model import Table

    title = f"Revision {reply.revision}: {reply.method or 'a plan'}, {reply.encoding} encoding"
    title += adapting_text(reply)
    busy = "" if reply.settled else "A change is under way."
    yield Table(title if reply.revision else "No plan is in force", (), (), busy)
    switches = [
        (
            s.name or None,
            f"{s.dpid:016x}",
            _switch_state(s),
            *(s.flows, s.groups, s.meters),
        )
        for s in reply.switches
        if not s.router_id
    ]
    routers = [
        (s.name, s.router_id, _switch_state(s), s.policies) for s in reply.switches if s.router_id
    ]
    policies = [
        (p.router, p.target, str(p.color or ""), p.state, " ".join(map(str, p.labels)), _use(p))
        for p in reply.policies
    ]
    names = [link.name for link in reply.links]
    links = [(k.name, k.capacity_mbps, k.state, k.reserved_mbps) for k in reply.links]
    sites = [(s.node, s.port, s.state, " ".join(s.prefixes)) for s in reply.sites]
    trunks = [
        (
            t.name,
            t.service,
            t.state,
            " | ".join(" ".join(names[k] for k in r.links) for r in t.routes),
        )
        for t in reply.trunks
    ]
    connections = [
        (c.id, c.effective_mbps, c.state, steering(c), " ".join(names[k] for k in c.links))
        for c in reply.connections
    ]
    tables = [
        Table(
            "Switches", ("Switch", "Datapath id", "State", "Flows", "Groups", "Meters"), switches
        ),
        Table("Links", ("Link", "Mbit/s", "State", "Reserved"), links),
        Table("Edge ports", ("Switch", "Port", "State", "Sites"), sites),
        Table("Trunks", ("Trunk", "Service", "State", "Routes"), trunks),
        Table("Connections", ("Connection", "Mbit/s", "State", "Match", "Route"), connections),
    ]
    if routers and (not reply.revision or reply.encoding.startswith("sr-te")):
        # Routers say nothing of their links and ports.
        drained = [row for row in links if row[2] == "drained"]
        tables = [
            Table("Routers", ("Router", "Router id", "State", "Policies"), routers),
            Table("Policies", ("Router", "To", "Colour", "State", "Labels", "For"), policies),
            *([tables[1]._replace(title="Drained links", rows=drained)] if drained else []),
            *([tables[0]] if switches else []),
            *tables[-2:],
        ]
    for table in tables:
        yield _summed_up(table, everything)
    if problems := list(_problems(reply)):
        shown = problems if everything else problems[:_LISTED]
        note = "" if shown == problems else "--all lists the rest."
        yield Table(f"Problems: {len(problems)}", ("Where", "What"), shown, note)


def _use(policy: "PolicyStatus") -> str:
    return policy.trunk or policy.connection or policy.name + " (not ours)" * (not policy.ours)


def _switch_state(switch: "SwitchStatus") -> str:
    if switch.ready or not switch.connected:
        return "up" if switch.ready else "away"
    return "silent" if switch.suspect else "refusing" if switch.problem else "connecting"


def _problems(reply: "Status") -> Iterator[tuple[str, str]]:
    for switch in reply.switches:
        for text in filter(None, (switch.problem, switch.warning)):
            kind = "router" if switch.router_id else "switch"
            yield f"{kind} {switch.name or f'{switch.dpid:016x}'}", text
    yield from ((f"policy for {_use(p)}", p.problem) for p in reply.policies if p.problem)
    yield from ((f"link {link.name}", link.problem) for link in reply.links if link.problem)
    yield from ((f"site at {site.node}", site.problem) for site in reply.sites if site.problem)
    yield from ((f"connection {c.id}", c.problem) for c in reply.connections if c.problem)


def _summed_up(table: "Table", everything: bool) -> "Table":
    """Count the states in the title, and of a long table list only what is not up."""
    column = table.columns.index("State")
    states = Counter(row[column] for row in table.rows)
    counts = ", ".join(f"{count} {state}" for state, count in states.items()) or "none"
    table = table._replace(title=f"{table.title}: {counts}")
    if everything or len(table.rows) <= _LISTED:
        return table
    unwell = [row for row in table.rows if row[column] != "up"]
    return table._replace(rows=unwell[:_LISTED], note="--all lists the rest.")


def watch(
    remote: Remote,
    recent: Annotated[bool, typer.Option("--recent", help="Begin with recent events.")] = False,
    count: Annotated[
        int | None, typer.Option(min=1, max=2**31, metavar="N", help="Stop after this many.")
    ] = None,
) -> None:
    """Print events as they happen; with --json, one object a line."""
    with remote.connect() as client, suppress(KeyboardInterrupt):
        for event in islice(client.events(0 if recent else None), count):
            line = json.dumps(as_plain(event)) if remote.as_json else event_text(event, "%X")
            print(line, flush=True)


def health(
    remote: Remote,
    wait: Annotated[str, typer.Option(metavar="TIME", help="For the controller to start.")] = "5s",
) -> None:
    """Exit with 0 once the controller is serving."""
    from google.protobuf.empty_pb2 import Empty

    with remote.connect() as client:
        client.wait_until_serving(parse_timeout(wait))
    remote.show(Empty(), "serving")


def drain(link: Cable, remote: Remote, request_id: RequestId = "") -> None:
    """Move trunks and connections off a link, and admit nothing new on it."""
    with remote.connect() as client, progress("draining"):
        change = client.drain(link, request_id=request_id)
    remote.show_change(change, f"{link} is drained")


def restore(link: Cable, remote: Remote, request_id: RequestId = "") -> None:
    """Put a drained link back in use."""
    with remote.connect() as client, progress("restoring"):
        change = client.restore(link, request_id=request_id)
    remote.show_change(change, f"{link} is restored")


def audit(remote: Remote) -> None:
    """Read every switch now, and repair the difference."""
    with remote.connect() as client, progress("auditing"):
        change = client.audit()
    remote.show_change(change, "audited")


def discover(
    source: Source,
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to save the inventory.")],
    remote: Remote,
    wait: Wait = "10s",
) -> None:
    """Find a network's datapath ids and cabling by LLDP."""
    from routefw.formats import save_inventory

    require_writable(output)
    scenario = source.load()
    with remote.connect() as client, progress("discovering"):
        found = client.discover(scenario, wait_s=parse_timeout(wait))
    save_inventory(found, scenario.network, output)
    counts = {
        "switches": len(found.dpids),
        "cables": len(scenario.network.cables),
        "sites": len(found.sites),
    }
    if remote.as_json:
        print_json({"ok": True, **counts})
    else:
        print(f"{output}: " + ", ".join(f"{count} {what}" for what, count in counts.items()))
