"""Runs the method on the measured traffic, and installs its plan if that is better."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from routefw.controller.background import TICK_S
from routefw.controller.errors import AbandonedError, SilentError, quoted
from routefw.controller.hooks.method import IsolatedMethod
from routefw.controller.intent.record import Intent, Revision
from routefw.controller.steps.rerouting import Rerouting
from routefw.controller.steps.state import State
from routefw.controller.traffic.measuring import Measuring
from routefw.controller.traffic.proposal import propose, with_documents
from routefw.controller.traffic.rates import Rates
from routefw.controller.traffic.verdict import Evidence, Judge, Verdict, discrepancy
from routefw.controller.waiting import Wanted, holding, require_wanted
from routefw.model import InfeasibleError, Plan, RoutefwError
from routefw.model.arrays import Floats

_GRACE_S = 1.0
"""How long a failure's replan waits for the method, whose process is dear to start again."""
_OVERTAKEN = "the network changed meanwhile"


@dataclass
class _Run:
    """What is remembered from one interval to the next, while one revision is in force."""

    revision: Revision
    mbps: Floats
    """Each demand's last known load."""
    plan: Plan | None = None
    """That in force at the last decision."""
    judge: Judge = field(default_factory=Judge)
    failure: type[RoutefwError] | None = None
    """How the last interval failed, if it did."""


class Adapting:
    def __init__(self, state: State, measuring: Measuring, rerouting: Rerouting) -> None:
        self._state = state
        self._measuring = measuring
        self._rerouting = rerouting

    def follow(self, running: Wanted) -> None:
        """Decide once an interval, until another revision is applied."""
        state = self._state
        if (intent := state.intent) is None or not intent.revision.adapt_s or state.recovering:
            time.sleep(TICK_S)
            return
        run = _Run(intent.revision, intent.plan.scenario.demand_arrays.mbps)

        def wanted() -> bool:
            return running() and state.require_plan().revision is run.revision

        for rates in self._measuring.series(run.revision.adapt_s, wanted):
            with holding(state.planning, wanted):
                self._decide(run, rates, wanted)

    def _decide(self, run: _Run, rates: Rates, wanted: Wanted) -> None:
        """One event tells of each decision. A failure that repeats itself is routine."""
        events, name = self._state.events, self._state.method.name
        try:
            verdict, run.failure = self._try(run, rates), None
        except AbandonedError:
            require_wanted(wanted)
            verdict = Verdict(False, _OVERTAKEN)
        except InfeasibleError as error:
            verdict = Verdict(False, f"the method finds no plan: {error}")
        except RoutefwError as error:
            if type(error) is not run.failure:
                run.failure = type(error)
                events.add("update-failed", name, f"the plan is kept: {error}", logging.ERROR)
                return
            verdict = Verdict(False, f"it failed again: {error}")
        reason = verdict.reason
        if silent := {rates.trunks[at][0] for at in np.flatnonzero(np.isnan(rates.trunk_mbps))}:
            reason += f"; no counts came from {quoted(sorted(silent))}, whose last loads stand"
        if verdict.better:
            events.add("plan-adapted", name, reason)
        else:
            events.add_routine("plan-kept", name, reason)

    def _try(self, run: _Run, rates: Rates) -> Verdict:
        state = self._state
        with state.lock:
            asked, method = state.require_plan(), state.method
            before, run.plan = run.plan, asked.plan
            if asked.revision is not run.revision or self._links_are_changing():
                return Verdict(False, _OVERTAKEN)
            connections = list(state.connections.values())
            measurements = state.router.measure(state.time_s(0.0))
        if not np.nansum(rates.trunk_mbps):
            return Verdict(False, "no traffic was measured")
        evidence = Evidence.of(rates, connections, run.mbps)
        measured = rates.by_demand(rates.trunk_mbps)
        run.mbps = np.where(np.isnan(measured), run.mbps, measured)
        if not evidence.mbps.any():
            return Verdict(False, "only connections carry traffic, and they keep their routes")

        with method.only_while(self._not_urgent()):
            proposed = propose(asked, method, run.mbps, measurements)
        if proposed is None:
            return Verdict(False, "the method keeps its plan")
        verdict = run.judge.verdict(asked, proposed, evidence)
        if not verdict.better:
            # In an interval that began with another plan, the links' counts are of both.
            note = discrepancy(asked, evidence, rates) if before is asked.plan else ""
            return verdict._replace(reason=verdict.reason + note)
        return self._install(asked, method, with_documents(proposed), verdict.reason)

    def _links_are_changing(self) -> bool:
        return self._state.replan_owed.is_set() or self._state.draining.locked()

    def _not_urgent(self) -> Callable[[], bool]:
        """True until a failure or a drain has waited a little for the method."""
        give_up_at = math.inf

        def wanted() -> bool:
            nonlocal give_up_at
            if self._links_are_changing():
                give_up_at = min(give_up_at, time.monotonic() + _GRACE_S)
            return time.monotonic() < give_up_at

        return wanted

    def _install(self, asked: Intent, method: IsolatedMethod, new: Intent, reason: str) -> Verdict:
        state = self._state
        with state.lock:
            now = state.require_plan()
            if state.method is not method or now.down != asked.down or self._links_are_changing():
                return Verdict(False, _OVERTAKEN)
            try:
                tally = state.install(
                    replace(now, adapted=new.adapted, plan=new.plan, document=new.document)
                )
            except SilentError as silent:
                self._rerouting.go_round(silent)
                return Verdict(False, f"{reason}, but {silent}")
        return Verdict(True, f"{reason}; {tally.total()} messages")
