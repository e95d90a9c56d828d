"""Work on the loaded scenario, which changes no switch: planning it, and finding its inventory."""

import threading
from collections.abc import Mapping
from typing import Any

from routefw.controller.errors import NotReadyError
from routefw.controller.hooks.method import IsolatedMethod
from routefw.controller.steps.state import State
from routefw.controller.waiting import Wanted, holding
from routefw.formats import plan_to_json, scenario_from_json, scenario_to_json
from routefw.model import Scenario


class Candidates:
    def __init__(self, state: State) -> None:
        self._computing = threading.Lock()
        self._state = state

    def load_scenario(self, document: bytes) -> Scenario:
        scenario = scenario_from_json(document)
        self._state.store.save_documents(scenario=document, candidate=b"")
        self._state.plane_for(scenario).expect(scenario)
        return scenario

    def _loaded(self) -> Scenario:
        if not (document := self._state.store.document("scenario")):
            raise NotReadyError("no scenario is loaded; load one first")
        return scenario_from_json(document)

    def compute(self, name: str, options: Mapping[str, Any], seed: int, wanted: Wanted) -> bytes:
        method = IsolatedMethod(self._state.workers, name, options, seed)
        with holding(self._computing, wanted):
            document = plan_to_json(method.compute_plan(self._loaded(), wanted))
            self._state.store.save_documents(candidate=document)
        return document

    def discover(self, wait_s: float, wanted: Wanted) -> bytes:
        """The loaded scenario with the inventory that is found. It stays loaded with it."""
        scenario = self._loaded()
        inventory = self._state.plane_for(scenario).discover(scenario, wait_s, wanted)
        document = scenario_to_json(scenario.replace(inventory=inventory))
        self.load_scenario(document)
        return document
