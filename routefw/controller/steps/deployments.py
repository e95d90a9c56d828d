"""Loads scenarios, and computes, previews, applies and rolls back plans."""

import threading
import time
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

from routefw.controller.errors import NotReadyError
from routefw.controller.hooks.method import IsolatedMethod
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.store import Deployment, Intent
from routefw.controller.openflow import fitness
from routefw.controller.openflow.cabling import Cabling
from routefw.controller.openflow.compiler.pipeline import compile_plan
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.fabric import NOTHING
from routefw.controller.openflow.upkeep import Upkeep
from routefw.controller.steps.rerouting import Rerouting, next_plan
from routefw.controller.steps.state import InForce, Outcome, State
from routefw.controller.waiting import Wanted, holding, wait_for
from routefw.formats import plan_from_json, plan_to_json, scenario_from_json, scenario_to_json
from routefw.model import InfeasibleError, PluginError, Scenario


class Deployments:
    def __init__(
        self, state: State, cabling: Cabling, rerouting: Rerouting, upkeep: Upkeep
    ) -> None:
        self.applying = threading.Lock()
        self._computing = threading.Lock()
        self._state = state
        self._cabling = cabling
        self._rerouting = rerouting
        self._upkeep = upkeep

    def load_scenario(self, document: bytes) -> Scenario:
        scenario = scenario_from_json(document)
        self._state.store.save_documents(scenario=document, candidate=b"")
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
        """The loaded scenario with the inventory that LLDP finds. It stays loaded with it."""
        scenario = self._loaded()
        wait_for(lambda: not self._absent(self._cabling.identify(scenario)), wait_s, wanted)
        fitness.refuse_if_any(self._absent(self._cabling.identify(scenario)))
        inventory = self._cabling.discover(scenario, wanted)
        document = scenario_to_json(replace(scenario, inventory=inventory))
        self.load_scenario(document)
        return document

    def _absent(self, dpids: Mapping[str, int]) -> list[str]:
        return [
            f'switch "{node}" (datapath id {dpid:016x}) is not connected by OpenFlow 1.3'
            for node, dpid in dpids.items()
            if not self._state.fabric.known(dpid)
        ]

    def preview(self, deployment: Deployment, wanted: Wanted) -> Outcome:
        state, outcome = self._state, Outcome()
        with holding(self.applying, wanted):
            target = self._target(deployment, "", outcome)
            outcome.warnings += self._absent(_needed(target))
            with holding(state.lock, wanted):
                target = self._with_links_as_they_are(target)
                outcome.warnings += self._connections_in_the_way(target)
                outcome.tally = state.fabric.preview(self._rules_in_force, state.compile(target))
        return outcome

    def roll_back(self, request_id: str, wanted: Wanted) -> Outcome:
        with holding(self.applying, wanted):
            intent = self._state.require_plan().intent
            if request_id and intent.request_id == request_id:
                return Outcome()
            if intent.previous is None:
                raise NotReadyError("there is no earlier plan to roll back to")
            return self._apply(intent.previous, request_id, 0.0, wanted)

    def apply(
        self, deployment: Deployment, request_id: str, wait_s: float, wanted: Wanted
    ) -> Outcome:
        with holding(self.applying, wanted):
            return self._apply(deployment, request_id, wait_s, wanted)

    def _apply(
        self, deployment: Deployment, request_id: str, wait_s: float, wanted: Wanted
    ) -> Outcome:
        state, outcome = self._state, Outcome()
        target = self._target(deployment, request_id, outcome)
        self._check_switches(target, wait_s, wanted, outcome)
        target = self._rerouted(self._with_links_as_they_are(target), wanted, outcome)
        planned_without = target.intent.down
        with holding(state.deciding, wanted), state.lock:
            target = self._with_links_as_they_are(target)
            fitness.refuse_if_any(self._connections_in_the_way(target))
            rules = state.compile(target)
            self._check_features(target, rules)
            outcome.tally = state.fabric.preview(self._rules_in_force, rules)
            self._switch_over(target, rules)
            self._rerouting.admissions.fail_over(target.intent.failed)
            self._rerouting.owed |= target.intent.down != planned_without
        detail = f"{target.plan.method or 'a plan'}, {outcome.tally.total()} messages"
        state.events.add("plan-applied", f"revision {target.intent.revision}", detail)
        if outcome.tally["change"] or outcome.tally["remove"]:
            time.sleep(state.settings.settle_s)
        self._upkeep.tidy()
        self._upkeep.retry_repairs()
        return outcome

    @property
    def _rules_in_force(self) -> RuleSet:
        return self._state.in_force.rules if self._state.in_force else NOTHING

    def _target(self, deployment: Deployment, request_id: str, outcome: Outcome) -> InForce:
        document = deployment.document or self._state.store.document("candidate")
        if not document:
            raise NotReadyError("no plan is given, and none has been computed")
        deployment, old = deployment._replace(document=document), self._state.in_force
        intent = Intent(deployment, document, request_id=request_id)
        if old and old.intent.applied == deployment:
            # While links are down, the same plan keeps the routes that go round them.
            current = old.intent.current if old.intent.down else document
            intent = replace(old.intent, current=current, request_id=request_id)
        elif old:
            intent = replace(intent, previous=old.intent.applied, revision=old.intent.revision + 1)
        plan = plan_from_json(intent.current)
        layout = Layout(plan.scenario)
        target = self._state.prepare(intent, plan, layout, outcome.warnings)
        return self._with_links_as_they_are(target)

    def _with_links_as_they_are(self, target: InForce) -> InForce:
        """Drains and failures follow the cables, whatever ids the new scenario gives them."""
        old, layout = self._state.in_force, target.layout

        def carried(links: Set[int]) -> frozenset[int]:
            hops = {old.layout.hops[link] for link in links} if old else set()
            return frozenset(link for link, hop in enumerate(layout.hops) if hop in hops)

        before = old.intent if old else target.intent
        failed = self._state.topology.failed(layout, carried(before.failed))
        drained = carried(before.drained)
        intent = replace(target.intent, drained=drained, failed=failed, macs=before.macs)
        target.close_links(intent.down)
        return replace(target, intent=intent)

    def _is_new(self, target: InForce) -> bool:
        old = self._state.in_force
        return old is None or old.intent.revision != target.intent.revision

    def _check_switches(
        self, target: InForce, wait_s: float, wanted: Wanted, outcome: Outcome
    ) -> None:
        layout, needed = target.layout, _needed(target)
        if self._absent(needed):
            # A plan that cannot be compiled is the better thing to report, and needs no wait.
            compile_plan(target.plan, layout, target.intent.applied.encoding)
            wait_for(lambda: not self._absent(needed), wait_s, wanted)
            fitness.refuse_if_any(self._absent(needed))
        if self._is_new(target):
            switches = [s for dpid in needed.values() if (s := self._state.fabric.known(dpid))]
            given = target.plan.scenario.inventory
            ports = fitness.missing_ports(
                layout, switches, given.sites if given else (), outcome.warnings
            )
            fitness.refuse_if_any(list(ports))
            self._check_cabling(target, wanted)

    def _check_cabling(self, target: InForce, wanted: Wanted) -> None:
        problems = self._cabling.problems(target.layout, target.intent.drained, wanted)
        # A probe is also lost if somebody has deleted the rule that hears it.
        if problems and self._upkeep.audit(wanted).tally:
            problems = self._cabling.problems(target.layout, target.intent.drained, wanted)
        fitness.refuse_if_any(problems)

    def _check_features(self, target: InForce, rules: RuleSet) -> None:
        mpls = target.intent.applied.encoding == "mpls"
        fitness.refuse_if_any(
            [
                problem
                for node, dpid in target.layout.dpids.items()
                if (switch := self._state.fabric.known(dpid))
                for problem in fitness.missing_features(node, switch.features, rules, dpid, mpls)
            ]
        )

    def _rerouted(self, target: InForce, wanted: Wanted, outcome: Outcome) -> InForce:
        """Have the method route round what is down first, so that no trunk moves onto it."""
        if self._state.settings.manual_clock or not (target.intent.down and self._is_new(target)):
            return target
        try:
            with self._rerouting.interrupted(wanted):
                measurements = target.router.measure(0.0, topology_changed=True)
                plan = next_plan(target, measurements, topology_changed=True)
        except (InfeasibleError, PluginError) as error:
            outcome.warnings.append(f"links are down, and the plan was not rerouted: {error}")
            return target
        if plan is None:
            return target
        outcome.replanned = True
        target.router.install(plan)
        return replace(target, plan=plan, intent=replace(target.intent, current=plan_to_json(plan)))

    def _connections_in_the_way(self, target: InForce) -> list[str]:
        old, connections = self._state.in_force, self._state.connections
        if old is None or not connections:
            return []
        requests = [installed.connection.request for installed in connections.values()]
        ends = {(node, r.vpn) for r in requests for node in (r.source, r.target)}
        services = {request.service for request in requests}

        def footing(in_force: InForce) -> object:
            layout = in_force.layout
            return (
                in_force.intent.applied.encoding,
                layout.hops,
                [(k.source, k.target, k.capacity_mbps, k.reverse) for k in layout.network.links],
                [layout.sites.get(end) for end in ends],
                [layout.dscps.get(service) for service in services],
            )

        if footing(old) == footing(target):
            return []
        return [
            f"the plan changes links, sites, services or the encoding under {len(connections)} "
            "connections; release them first"
        ]

    def _switch_over(self, target: InForce, rules: RuleSet) -> None:
        state, old = self._state, self._state.in_force
        for name, (connection, _) in state.connections.items():
            target.router.restore(name, connection.request, connection.decision)
        for dpid, node in target.layout.nodes.items():
            if switch := state.fabric.switches.get(dpid):
                switch.name = f'"{node}"'
        target = replace(target, applied_at=time.monotonic())
        state.install(target, rules, required={dpid: n for n, dpid in _needed(target).items()})
        if old:
            old.method.retired = True


def _needed(target: InForce) -> dict[str, int]:
    """Every switch, but for one whose links are all drained: it may be away for repair."""
    network, drained = target.layout.network, target.intent.drained
    return {
        node: dpid
        for node, dpid in target.layout.dpids.items()
        if not (drained and (links := network.links_at(node)) and drained.issuperset(links))
    }
