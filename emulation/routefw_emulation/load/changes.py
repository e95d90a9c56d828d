"""What each fault, repair and new plan cost the load while it was being dealt with."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from routefw.model.arrays import Mask
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Disturbance
from routefw_emulation.load.forecast import Routing
from routefw_emulation.load.playing import Change, Run
from routefw_emulation.load.stretches import SETTLING_S, Packets


def judge_changes(run: Run) -> Iterator[tuple[Disturbance, Check]]:
    before, names = run.routing, Counter[str]()
    for change in run.changes:
        names[change.name] += 1
        again = f" ({names[change.name]})" if names[change.name] > 1 else ""
        yield _judge(run, change._replace(name=change.name + again), before)
        before = change.routing


def check_decisions(run: Run) -> Check:
    name = "load: adaptation"
    if not run.decisions:
        reason = "the load ended before the controller's first decision; raise --duration"
        return Check(name, "", "inconclusive", reason=reason)
    verdicts = [
        f"at {time_s:.1f} s {reason}" if outcome == "failed" else None
        for time_s, outcome, reason in run.decisions
    ]
    return Check.counting(name, "intervals in which the method ran and was judged", verdicts)


def _judge(run: Run, change: Change, before: Routing) -> tuple[Disturbance, Check]:
    """Only trunks that no full queue and no meter touched can tell what the change itself cost."""
    start_s, end_s = change.at_s - SETTLING_S, change.settled_s + SETTLING_S
    packets, after = Packets(run, start_s, end_s), change.routing
    full = run.drops.between(start_s - SETTLING_S, end_s + SETTLING_S) > 0
    telling = _is_whole(after) & ~before.policed & ~before.crosses(full) & ~after.crosses(full)
    changed = np.isin(np.arange(len(full)), change.links)
    # A repair moves a trunk back to its planned route, before the controller has had its say.
    hit = before.crosses(changed) | after.crosses(changed) | run.routing.crosses(changed)
    spared = telling & _is_whole(before) & ~hit

    lost_s = packets.sent_s[telling[packets.demands] & ~packets.arrived]
    sent, lost = packets.sent.astype(int), packets.lost.astype(int)
    recovery_s = max(float(lost_s.max(initial=0.0)) - change.at_s, 0.0) if telling.any() else None
    counts = int(sent[telling].sum()), int(lost[telling].sum())
    disturbance = Disturbance(change.name, *counts, recovery_s, change.settled_s - change.at_s)

    name = f"no loss: {change.name}"
    if not (due := int(sent[spared].sum())):
        return disturbance, Check.not_run(name, "every trunk was cut, policed or congested")
    problems = (
        f"trunk {after.scenario.demand(demand).name} lost {lost[demand]} packets"
        for demand in np.flatnonzero(spared & (lost > 0)).tolist()
    )
    what = "packets delivered, of trunks that were neither cut nor congested"
    return disturbance, Check.of(name, what, due, due - int(lost[spared].sum()), problems)


def _is_whole(routing: Routing) -> Mask:
    force = routing.force
    return np.asarray(force.carried * force.plan.arrays.admitted > 1 - 1e-9)
