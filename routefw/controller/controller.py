"""Puts the steps together, and has them follow the network."""

import logging
import time
from collections.abc import Callable

from routefw.controller.background import RETRY_S, TICK_S, Background
from routefw.controller.dataplane import DataPlane
from routefw.controller.intent.store import Store
from routefw.controller.settings import Settings
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.candidates import Candidates
from routefw.controller.steps.deployments import Deployments
from routefw.controller.steps.rerouting import Rerouting
from routefw.controller.steps.sites import SiteEvents
from routefw.controller.steps.state import State
from routefw.controller.traffic.adapting import Adapting
from routefw.controller.traffic.measuring import Measuring
from routefw.controller.waiting import always
from routefw.model import InputError, RoutefwError
from routefw.routing.router import RESTORE_AGAIN_S

_log = logging.getLogger(__name__)

_CATCH_UP_S = 0.25


class Controller:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        background: Background,
        protocol: Callable[[State], DataPlane],
    ) -> None:
        self.state = State(settings, store, protocol)
        self.rerouting = Rerouting(self.state)
        self.admissions = Admissions(self.state, self.rerouting)
        self.deployments = Deployments(self.state, self.rerouting)
        self.candidates = Candidates(self.state)
        self.measuring = Measuring(self.state, background)
        self._adapting = Adapting(self.state, self.measuring, self.rerouting)
        self.stopping = background.stopping
        self._background = background
        self._sites = SiteEvents(self.state)
        self._healed_at = time.monotonic()

    def start(self) -> None:
        state, repeat = self.state, self._background.repeat
        state.workers.updating.start()
        try:
            for warning in state.recover():
                _log.warning("%s", warning)
        except (InputError, LookupError, TypeError, ValueError) as error:
            where = state.settings.database
            raise InputError(f"{where}: cannot read its intent: {error}") from None
        repeat(self._follow_links, 0.0)
        repeat(state.store.database.catch_up, _CATCH_UP_S)
        if not state.settings.manual_clock:
            repeat(self._replan, 0.0)
            repeat(self._heal, 0.0)
            repeat(lambda: self._adapting.follow(lambda: not self.stopping.is_set()), 0.0)
        if state.settings.metrics:
            self.measuring.watch()
        if state.settings.audit_interval_s:
            repeat(lambda: state.plane.audit(always), state.settings.audit_interval_s)

    @property
    def settled(self) -> bool:
        """Whether nothing is left to do.

        It takes no lock: each step makes the next due before it ends, so they are asked in turn.
        """
        state, rerouting = self.state, self.rerouting
        if (
            self.deployments.applying.locked()
            or state.draining.locked()
            or not state.plane.settled()
        ):
            return False
        if (intent := state.intent) and state.plane.in_doubt(intent.layout):
            return False
        follows = intent is not None and not state.settings.manual_clock
        if follows and (state.recovering or rerouting.links_changed()):
            return False
        if (follows and state.replan_owed.is_set()) or state.planning.locked():
            return False
        if (follows and state.healing_owed.is_set()) or rerouting.healing.restoring.locked():
            return False
        return state.intent is intent and state.plane.settled()

    def _follow_links(self) -> None:
        state = self.state
        if stirred := state.stirred.wait(TICK_S):
            state.stirred.clear()
        if not state.settings.manual_clock and self.rerouting.links_changed():
            try:
                self.rerouting.react()
            except RoutefwError as error:
                state.events.add("update-failed", "after a link change", str(error), logging.ERROR)
                state.stirred.wait(RETRY_S)
        if stirred:
            self._sites.announce()

    def _replan(self) -> None:
        self.state.replan_owed.wait(TICK_S / 2)
        self.rerouting.run_if_due()

    def _heal(self) -> None:
        state, healing = self.state, self.rerouting.healing
        owed, started = state.healing_owed.wait(TICK_S), time.monotonic()
        if state.intent is None or state.recovering:
            self.stopping.wait(TICK_S)
        elif owed or (healing.reasons and started - self._healed_at > RESTORE_AGAIN_S):
            moved = healing.restore(None, lambda: not self.stopping.is_set())
            self._healed_at = time.monotonic()
            if not moved:  # Asking in vain may take half of the Router's time at most.
                self.stopping.wait(self._healed_at - started)
