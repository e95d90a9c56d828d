"""Search for IGP weights: change one at random, and keep the change unless it does harm."""

import numpy as np

from routefw import MethodOptions, Plan, hookimpl
from routefw.paths import EcmpLoads


class Options(MethodOptions):
    steps: int = 2000
    """How many changes to try."""


@hookimpl
def compute_plan(scenario, options, rng):
    network = scenario.network
    ecmp = EcmpLoads(network, scenario.matrix_mbps(), np.full(len(network.links), 10))

    def cost():
        """Close to the maximum utilization, but it also rewards relieving the next fullest."""
        return np.linalg.norm(ecmp.loads_mbps / network.capacities_mbps, 16)

    for step in range(options.steps if network.links else 0):
        before = cost()
        fullest = np.argmax(ecmp.loads_mbps / network.capacities_mbps)
        link = fullest if step % 2 else rng.integers(len(network.links))
        ecmp.set_weight(link, rng.integers(1, 31))
        if cost() > before:
            ecmp.undo()
    return Plan.from_weights(scenario, ecmp.weights)
