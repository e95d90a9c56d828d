"""Status, from what the routers last said. The caller holds the fleet's lock."""

from collections.abc import Iterator, Mapping

from routefw.controller.dataplane import Device, Reported
from routefw.controller.pcep.head import Head
from routefw.controller.pcep.holdings import Wishes
from routefw.controller.pcep.stacks import OUR_NAME, Entry
from routefw.controller.pcep.wire.messages import NO_LABEL, Report

_STATES = {1: "up", 2: "up", 3: "going-down", 4: "going-up"}
"""By a report's operational state. 2 says that the path is up and carries traffic."""


def device(head: Head, dpid: int) -> Device:
    refused = f"{len(head.refused)} policies are not as planned" if head.refused else ""
    return Device(
        *(head.identity.node, dpid),
        connected=bool(head.session and head.session.is_up),
        ready=head.ready and not (head.refused or head.slow),
        suspect=head.slow,
        problem=refused,
        warning=head.parting and f"its last session ended: {head.parting}",
        router_id=head.identity.router_id,
        policies=len(head.holdings.reports) if head.ready else 0,
    )


def policies(head: Head, nodes: Mapping[str, str]) -> Iterator[Reported]:
    """``nodes`` are by router id."""
    wishes, holdings = head.wishes or Wishes({}), head.holdings
    reports, shown = holdings.reports if head.ready else {}, set[str]()
    for name, entry in wishes.entries.items():
        if entry.policy.color:
            yield _ours(head, name, entry, reports.get(name))
    for name, report in reports.items():
        if name in wishes.entries:
            continue
        key = holdings.followers.get(name)
        if key is not None and (followed := wishes.followed(key, report.endpoint)):
            shown.add(key)
            yield _ours(head, name, followed, report)._replace(color=0, demand=None, instead=())
        else:
            target, state = nodes.get(report.endpoint, report.endpoint), _state(report)
            ours = key is not None or bool(OUR_NAME.fullmatch(name))
            problem = head.refused.get(name, ((), ""))[1]
            yield Reported(
                head.identity.node, name, target, 0, _labels(report), (), state, problem, ours
            )
    for key, entry in wishes.entries.items():
        if not entry.policy.color and key not in shown:
            yield _ours(head, "", entry, None)._replace(state="unknown")


def _ours(head: Head, name: str, entry: Entry, report: Report | None) -> Reported:
    policy = entry.policy
    if report is None:
        state = "missing" if head.ready else "unknown"
    else:
        state = _state(report) if report.labels == policy.labels else "wrong"
    departure = policy.note and f"it departs from the plan, where it {policy.note}"
    return Reported(
        *(head.identity.node, name, policy.target, policy.color),
        labels=_labels(report) if report else (),
        planned_labels=policy.labels,
        state=state,
        problem=head.refused.get(name, ((), departure))[1],
        connection=entry.connection,
        demand=None if policy.demand < 0 else policy.demand,
        instead=policy.segments if policy.note else (),
    )


def _state(report: Report) -> str:
    return _STATES.get(report.state, "down")


def _labels(report: Report) -> tuple[int, ...]:
    return () if NO_LABEL in report.labels else report.labels
