"""A method whose hooks run in worker processes."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from routefw.controller.hooks.worker import Worker
from routefw.controller.settings import Settings
from routefw.controller.waiting import Wanted, always, released
from routefw.hookspecs import hookimpl
from routefw.model import Decision, LinkState, Measurements, Plan, Request, Scenario
from routefw.routing import BoundMethod, Method, MethodLike

_LOAD_TIMEOUT_S = 120.0
_ARRAYS = [field.name for field in fields(LinkState)]


class Workers:
    """One process for each kind of work, so that none waits for another."""

    def __init__(self, settings: Settings, state_lock: threading.Lock) -> None:
        self.settings = settings
        self.state_lock = state_lock
        self.admitting, self.updating, self.computing = Worker(), Worker(), Worker()

    def close(self) -> None:
        for worker in (self.admitting, self.updating, self.computing):
            worker.close()


class _AsWritten:
    """Stands in for a method that is not installed here: it keeps the plan."""

    @hookimpl
    def update_paths(self) -> None:
        return None


AS_WRITTEN = Method("as written", _AsWritten())


class IsolatedMethod(BoundMethod):
    """Once ``retired``, whatever it is still computing is stopped."""

    def __init__(
        self, workers: Workers, method: MethodLike, options: Mapping[str, Any], seed: int
    ) -> None:
        super().__init__(method, options, seed)
        self.retired = False
        self._wanted: Wanted = always
        self._workers = workers
        self._binding = self.method, dict(options), seed

    def compute_plan(self, scenario: Scenario, wanted: Wanted = always) -> Plan:
        plan: Plan = self._run(self._workers.computing, wanted, "compute_plan", scenario)
        return plan

    def compute_plan_without(self, scenario: Scenario, down: Collection[int]) -> Plan:
        plan: Plan = self._replan("compute_plan_without", scenario, down)
        return plan.replace(scenario=scenario)

    def update_paths(self, plan: Plan, measurements: Measurements) -> Plan | None:
        if not self.has("update_paths"):
            return None
        updated: Plan | None = self._replan("update_paths", plan, measurements)
        return updated and updated.replace(scenario=plan.scenario)

    def admit_request(self, request: Request, plan: Plan, state: LinkState) -> Decision:
        """Called with the state lock held. Everything but other admissions goes on meanwhile."""
        worker, what = self._workers.admitting, f'method "{self.name}": admit_request'
        arrays = [getattr(state, name).tobytes() for name in _ARRAYS]
        with released(self._workers.state_lock):
            self._bind_in(worker, always)
            if worker.loaded.get("plan") is not plan:
                worker.call("follow", plan, what=what, timeout_s=_LOAD_TIMEOUT_S)
                worker.loaded["plan"] = plan
            timeout_s = self._workers.settings.admit_timeout_s
            answer = worker.call("admit", tuple(request), arrays, what=what, timeout_s=timeout_s)
        return Decision(*answer)

    @contextmanager
    def only_while(self, wanted: Wanted) -> Iterator[None]:
        """Meanwhile an update that is no longer wanted is stopped."""
        self._wanted = wanted
        try:
            yield
        finally:
            self._wanted = always

    def _replan(self, hook: str, *arguments: Any) -> Any:
        worker = self._workers.updating
        return self._run(worker, lambda: not self.retired and self._wanted(), hook, *arguments)

    def _run(self, worker: Worker, wanted: Wanted, hook: str, *arguments: Any) -> Any:
        self._bind_in(worker, wanted)
        what = f'method "{self.name}": {hook.removesuffix("_without")}'
        timeout_s = self._workers.settings.plan_timeout_s
        return worker.call("run", hook, *arguments, what=what, timeout_s=timeout_s, wanted=wanted)

    def _bind_in(self, worker: Worker, wanted: Wanted) -> None:
        if worker.loaded.get("method") is not self:
            what = f'method "{self.name}": loading'
            worker.call("bind", *self._binding, what=what, timeout_s=_LOAD_TIMEOUT_S, wanted=wanted)
            worker.loaded["method"] = self
