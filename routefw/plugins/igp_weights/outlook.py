"""The utilization that weights give, on the whole network or after one failure."""

import numpy as np

from routefw import Scenario
from routefw.paths import EcmpLoads
from routefw.plugins.igp_weights.rules import Floats


class Outlook:
    """Follows changes of weight. Duplex demands keep to two-way links, and load both ways."""

    def __init__(self, scenario: Scenario, weights: Floats, down: tuple[int, ...] = ()) -> None:
        network, demands = scenario.network, scenario.demand_arrays
        self._network, self.down = network, down
        self._igps: list[tuple[EcmpLoads, Floats, bool]] = []
        for duplex in np.unique(demands.duplex).tolist() or [False]:
            own, matrix = demands.duplex == duplex, np.zeros((len(network.nodes),) * 2)
            np.add.at(matrix, (demands.sources[own], demands.targets[own]), demands.mbps[own])
            barrier = np.where(network.usable(down, duplex=duplex), 0, np.inf)
            self._igps.append((EcmpLoads(network, matrix, weights + barrier), barrier, duplex))
        self.distances = self._igps[0][0].distances

    @property
    def utilization(self) -> Floats:
        network, loads = self._network, np.zeros(len(self._network.links))
        for igp, _, duplex in self._igps:
            loads += igp.loads_mbps
            if duplex:
                loads += network.of_reverses(igp.loads_mbps)
        return loads / network.capacities_mbps

    def set_weight(self, links: list[int], weights: Floats | float) -> None:
        for igp, barrier, _ in self._igps:
            igp.set_weight(links, weights + barrier[links])

    def undo(self) -> None:
        for igp, _, _ in self._igps:
            igp.undo()

    def after_failure(self, links: tuple[int, ...]) -> float:
        """The maximum utilization if some links failed too."""
        self.set_weight(list(links), np.inf)
        worst = float(self.utilization.max())
        self.undo()
        return worst
