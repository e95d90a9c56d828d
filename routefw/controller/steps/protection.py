"""The backup that a connection's switches fall back on by themselves."""

from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.model import Decision, Path, Request
from routefw.model.traffic import way_back


def routed(connection: Connection, decision: Decision, intent: Intent) -> Connection:
    """A connection on a route. A hook may answer with any kind of number, which JSON may not."""
    links, reason, reserved_mbps = decision
    plain = Decision(tuple(map(int, links)), str(reason), tuple(map(float, reserved_mbps)))
    return connection._replace(
        decision=plain, backup=_backup(intent, connection.request, plain.links)
    )


def _backup(intent: Intent, request: Request, links: Path) -> Path:
    """A connection on one of its trunk's routes has the backup that is held ready for that."""
    force, scenario = intent.routes, intent.plan.scenario
    mirror, duplex = scenario.network.mirror, scenario.demand_arrays.duplex
    for key in (request.key, way_back(request.key)):
        demand, forwards = scenario.demand_index.get(key), key == request.key
        if demand is None or not (forwards or duplex[demand]):
            continue
        for row in range(*force.explicit.demands.searchsorted([demand, demand + 1]).tolist()):
            if force.standby[row] < 0:
                continue
            route, backup = force.explicit.path(row), force.planned.path(force.standby[row])
            if not forwards:
                route, backup = mirror(route), mirror(backup)
            one_way = any(scenario.network.links[link].reverse is None for link in backup)
            if route == links and backup != links and not (request.duplex and one_way):
                return backup
    return ()
