"""On routers, a trunk or a connection is as its policies are reported to be."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.dataplane import Reported
from routefw.controller.intent.record import Intent


def add_policies(status: pb.Status, intent: Intent, policies: Sequence[Reported]) -> None:
    if not policies:
        return
    scenario, nodes = intent.plan.scenario, intent.layout.network.nodes
    trunks = {
        (t.source, t.target, t.service, t.vpn if t.HasField("vpn") else None): t
        for t in status.trunks
    }
    keys = list(scenario.demand_index)
    own = by_demand(policies, len(keys))
    for policy in policies:
        fields = policy._asdict()
        demand, _ = fields.pop("demand"), fields.pop("instead")
        if demand in own:
            fields["trunk"] = scenario.demand(demand).name
        status.policies.add(**fields)
    for demand, carrying in own.items():
        trunk = trunks[keys[demand]]
        trunk.state, trunk.problem = verdict(carrying)
        for route in trunk.routes:
            route.state = trunk.state
        if segments := carrying[0].instead:
            del trunk.routes[:], trunk.segment_lists[:]
            steps = (
                pb.Segment(link=~s) if s < 0 else pb.Segment(node=nodes[s].name)
                for s in segments
                if s < len(nodes)
            )
            trunk.segment_lists.add(segments=steps, share=1)
    judge_connections(status.connections, policies)


def by_demand(policies: Sequence[Reported], demands: int) -> dict[int, list[Reported]]:
    own = defaultdict[int, list[Reported]](list)
    for policy in policies:
        # While a plan is being applied, the policies may already be the next one's.
        if policy.demand is not None and policy.demand < demands:
            own[policy.demand].append(policy)
    return own


def judge_connections(connections: Iterable[pb.Connection], policies: Sequence[Reported]) -> None:
    own = defaultdict[str, list[Reported]](list)
    for policy in policies:
        own[policy.connection].append(policy)
    for connection in connections:
        if carrying := own.get(connection.id):
            connection.state, problem = verdict(carrying)
            connection.problem, connection.color = connection.problem or problem, carrying[0].color


def verdict(policies: Sequence[Reported]) -> tuple[str, str]:
    """The state and the problem of what some policies carry together: one for each direction."""
    states = {policy.state for policy in policies}
    problem = next((policy.problem for policy in policies if policy.problem), "")
    if states - {"up", "going-up", "unknown"}:
        return "down", problem
    return next(state for state in ("unknown", "going-up", "up") if state in states), problem
