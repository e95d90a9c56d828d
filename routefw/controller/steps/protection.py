"""The backup that a connection's switches fall back on by themselves."""

from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.controller.openflow.compiler.legs import legs_of
from routefw.model import Decision, Path, Request


def routed(connection: Connection, decision: Decision, intent: Intent) -> Connection:
    """A connection on a route. A hook may answer with any kind of number, which JSON may not."""
    links, reason, reserved_mbps = decision
    plain = Decision(tuple(map(int, links)), str(reason), tuple(map(float, reserved_mbps)))
    return connection._replace(
        decision=plain, backup=_backup(intent, connection.request, plain.links)
    )


def _backup(intent: Intent, request: Request, links: Path) -> Path:
    """A connection on one of its trunk's primaries has that primary's backup."""
    trunks, network = intent.plan.trunk_index, intent.layout.network
    forwards = trunks.get(request.key)
    trunk = forwards or trunks.get((request.target, request.source, *request.key[2:]))
    if not (trunk and trunk.backups and (forwards or trunk.demand.duplex)):
        return ()
    legs = legs_of(trunk, intent.down)
    ours = legs if forwards else [leg.mirrored(network) for leg in legs]
    backup = next((leg.backup for leg in ours if leg.links == links), ())
    one_way = any(network.links[link].reverse is None for link in backup)
    return () if (request.duplex and one_way) or not intent.down.isdisjoint(backup) else backup
