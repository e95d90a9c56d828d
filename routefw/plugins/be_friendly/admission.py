"""Decides requests for one plan."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from routefw import Decision, Demand, LinkState, Plan, Request, Service, to_bps
from routefw.paths import Limits, ShortestPaths
from routefw.plugins.be_friendly import costs, protection
from routefw.plugins.be_friendly.options import Options
from routefw.plugins.be_friendly.prices import FairPrices
from routefw.plugins.be_friendly.search import adjacency

INVERSE_RESIDUAL_QUANTA = 100
"""The inverse residual is quantized (26), and the widest link when empty costs this much."""

_BASE_COSTS = {
    "effective-bandwidth": costs.EFFECTIVE_BANDWIDTH,
    "hops": costs.HOPS,
    "inverse-residual": costs.INVERSE_RESIDUAL,
}
_BEST_EFFORT_COSTS = {
    "mm1": costs.MM1,
    "congestion-price": costs.CONGESTION_PRICE,
    "none": costs.NO_TIE_BREAK,
}
_REFUSALS = {
    costs.UNUSABLE: Decision.refuse("no path over allowed links within the hop limit"),
    costs.NO_ROOM: Decision.refuse("not enough residual effective bandwidth"),
    costs.PROTECTED: Decision.refuse("it would take bandwidth protected for best effort"),
}


class Admission:
    """Holds, as arrays, everything that stays the same from one request to the next."""

    def __init__(self, plan: Plan, options: Options) -> None:
        self.plan = plan
        scenario, network = plan.scenario, plan.scenario.network
        self._nodes = network.index
        self._links = _link_table(plan, options)
        self._graph = adjacency(network)
        self._rules = _BASE_COSTS[options.base_cost], _BEST_EFFORT_COSTS[options.best_effort_cost]
        self._factors = (
            self._links["bandwidth_factor"].tolist() if options.bandwidth_factors else []
        )
        self._qos = {
            service.name: self._terms(service, options)
            for service in scenario.services
            if not service.best_effort
        }
        self._shortest = ShortestPaths(scenario)
        self._fair_prices = None
        if options.best_effort_cost == "congestion-price" and not options.prices:
            self._fair_prices = FairPrices(protection.best_effort_flows(plan), len(network.links))

    def _terms(self, service: Service, options: Options) -> tuple[Service, NDArray[np.void], int]:
        """A service with the method's hop limit, its table of links, and the most hops."""
        network, links = self.plan.scenario.network, self._links.copy()
        service = replace(service, hop_limit=options.hops_allowed(service.hop_limit))
        links["allowed"] &= Limits.of(network, service).allowed
        return service, links, service.hop_limit or len(network.nodes)

    def decide(self, request: Request, state: LinkState) -> Decision:
        if (terms := self._qos.get(request.service)) is None:
            return self._best_effort(request, state)
        service, links, hop_limit = terms
        if self._fair_prices:
            available_bps = state.capacity_bps - state.mean_bps + state.best_effort_bps
            links["price"] = self._fair_prices.at(available_bps / 1e6)
        source, target = self._nodes[request.source], self._nodes[request.target]
        effective_mbps, mean_mbps = float(request.effective_mbps), float(request.mean_mbps)
        ledger = state.up, state.reserved_bps, state.mean_bps, state.best_effort_bps
        verdict, found = costs.choose_path(
            links,
            self._graph,
            ledger,
            self._rules,
            (source, target, effective_mbps, mean_mbps, request.duplex),
            hop_limit,
        )
        path = tuple(found.tolist())
        if service.max_delay_s is not None:
            network = self.plan.scenario.network
            if not (limits := Limits.of(network, service, request.duplex)).permit(path):
                verdict, path = costs.choose_path_within(
                    network, limits, links, ledger, self._rules, request
                )
        if verdict != costs.FEASIBLE:
            return _REFUSALS[verdict]
        if not self._factors:
            return Decision(path)
        reserved_mbps = (max(effective_mbps * self._factors[link], mean_mbps) for link in path)
        return Decision.accept(path, tuple(reserved_mbps))

    def _best_effort(self, request: Request, state: LinkState) -> Decision:
        """A best-effort call keeps to its shortest path, and takes whatever room is there."""
        trunks, network = self.plan.trunk_index, self.plan.scenario.network
        back = trunks.get((request.target, request.source, request.service, request.vpn))
        if trunk := trunks.get(request.key):
            path = trunk.routes[0].links
        elif back and back.demand.duplex:
            path = network.mirror(back.routes[0].links)
        else:
            unplanned = Demand(
                request.source, request.target, 0, request.service, None, request.duplex
            )
            path = self._shortest.of(unplanned) or ()
        if path and state.room_for(request)[list(path)].all():
            return Decision.accept(path)
        return Decision.refuse("no room on the shortest path" if path else "no path")


def _link_table(plan: Plan, options: Options) -> NDArray[np.void]:
    network = plan.scenario.network
    links = np.zeros(len(network.links), costs.LINK)
    links["capacity_bps"] = [to_bps(link.capacity_mbps) for link in network.links]
    links["protected_bps"] = [to_bps(mbps) for mbps in protection.protected_mbps(plan, options)]
    # With nothing to protect there is no delay to bound, and (16) gives no margin.
    margin_bps = np.where(
        links["protected_bps"] > 0, to_bps(protection.margin_mbps(plan, options)), 0
    )
    links["floor_bps"] = links["protected_bps"] + margin_bps
    links["inverse_residual_scale"] = INVERSE_RESIDUAL_QUANTA * links["capacity_bps"].max(initial=0)
    links["bandwidth_factor"] = protection.bandwidth_factors(network, options)
    links["price"] = protection.per_link(network, "prices", options.prices, 0)
    links["reverse"] = network.reverses
    links["allowed"] = ~protection.excluded(network, options)
    return links
