"""What each router should hold: an intent's trunks and connections, as label stacks."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.controller.pcep.wire.messages import Constraints, Metric
from routefw.model import InputError, Scenario
from routefw.model.inventory import with_routers
from routefw.routing import RoutesInForce
from routefw.routing.policies import Policy, policies_of
from routefw.routing.policies.domain import Domain

OUR_NAME = re.compile(r"routefw-(\d{1,11})-([\d.]+)")
"""``Policy.name``. It is all that tells our policies from others after a restart."""


class Identity(NamedTuple):
    node: str
    router_id: str


class Entry(NamedTuple):
    """A policy that we initiate; or with no colour, a path that a router has asked for."""

    policy: Policy
    domain: Domain | None = None
    connection: str = ""
    mbps: float = 0.0

    @property
    def key(self) -> str:
        return self.policy.name if self.policy.color else f"asked for as {self.connection}"

    def breach(self, asked: Constraints) -> str:
        """How the path falls short of a router's constraints, or ``""``."""
        if asked.other:
            return f"its constraint of object class {asked.other} is not supported"
        for metric, bound in asked.bounds:
            if (value := self._worst(metric)) is None:
                return f"its bound on the metric of type {metric} is not supported"
            if value > bound * (1 + 1e-6):
                name = Metric(metric).name.lower()
                return f"the path has {name} {value:g}, over the router's bound of {bound:g}"
        return ""

    def _worst(self, metric: int) -> float | None:
        if metric == Metric.DEPTH or self.domain is None:
            return len(self.policy.labels) if metric == Metric.DEPTH else None
        paths, network = self.domain.paths, self.domain.network
        by_metric = {
            Metric.IGP.value: paths.igp.weights,
            Metric.HOPS.value: np.ones(len(network.links)),
            Metric.DELAY_US.value: network.delays_s * 1e6,
        }
        if (per_link := by_metric.get(metric)) is None:
            return None
        return sum(
            float(paths.igp.longest(np.array([at]), np.array([to]), per_link)[0])
            if to >= 0
            else float(per_link[~to])
            for at, to in paths.legs(network.index[self.policy.source], self.policy.segments)
        )


Table = dict[str, dict[str, Entry]]
"""By a router's address, and then by ``Entry.key``."""


def identities(scenario: Scenario) -> dict[str, Identity]:
    """By the address that each router's session comes from."""
    routers = with_routers(scenario.inventory, scenario.network).routers
    found: dict[str, Identity] = {}
    for node in scenario.network.index:
        router = routers[node]
        identity = Identity(node, router.router_id)
        if (first := found.setdefault(router.address or router.router_id, identity)) != identity:
            raise InputError(f'inventory: "{first.node}" and "{node}" have the same address')
    return found


class Stacks:
    """Compiles for one revision, and for routers of these ``depths``.

    The IGP is taken to have the applied plan's weights throughout, since PCEP cannot change them.
    """

    def __init__(self, intent: Intent, depths: Mapping[str, int]) -> None:
        scenario = intent.applied.scenario
        self.revision, self.depths = intent.revision, depths
        self.identities = identities(scenario)
        self.addresses = {identity.node: address for address, identity in self.identities.items()}
        self._inventory = with_routers(scenario.inventory, scenario.network)
        self._network, self._weights = scenario.network, intent.applied.igp_weights
        self._last: tuple[RoutesInForce, bool, Table, list[str]] | None = None

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self._network, self._inventory, self._weights, self.depths)

    def of_trunks(self, force: RoutesInForce, *, fit: bool) -> tuple[Table, list[str]]:
        """With warnings. An apply asks several times, so the last answer is kept."""
        if last := self._last:
            before, fitted, table, warnings = last
            if before.plan is force.plan and before.down == force.down and fit >= fitted:
                return table, warnings
        policies, warnings = policies_of(
            force, self._inventory, fit=fit, depths=self.depths, weights=self._weights
        )
        table = self._table(Entry(policy, self._domain) for policy in policies)
        self._last = force, any(policy.note for policy in policies), table, warnings
        return table, warnings

    def of_connection(self, connection: Connection, color: int, *, checked: bool = True) -> Table:
        """A connection holds bandwidth on its own links, so no other path will do."""
        domain, links, entries = self._domain, connection.decision.links, []
        for route in [links, self._network.mirror(links)] if connection.request.duplex else [links]:
            source, *_, target = self._network.nodes_on(route)
            segments, start = domain.pin(route), self._network.index[source]
            if checked and (obstacle := domain.obstacle(start, segments)):
                raise InputError(f'connection "{connection.id}" {obstacle}')
            endpoint = self._inventory.routers[target].router_id
            labels = domain.labels(start, segments)
            policy = Policy(source, target, color, endpoint, labels, segments=segments)
            entries.append(Entry(policy, domain, connection.id, connection.request.effective_mbps))
        return self._table(entries)

    def _table(self, entries: Iterable[Entry]) -> Table:
        table = defaultdict[str, dict[str, Entry]](dict)
        for entry in entries:
            table[self.addresses[entry.policy.source]][entry.key] = entry
        return dict(table)
