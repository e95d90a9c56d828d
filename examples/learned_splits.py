"""Split each demand over four paths, in the shares that did best on the earlier matrices."""

import numpy as np
from scipy.sparse import csr_array

from routefw import Plan, RouteArrays, hookimpl
from routefw.paths import candidate_paths

UNSUPPORTED = ["duplex demands"]


def learn(scenario, matrices, down=()):
    network = scenario.network
    paths = candidate_paths(scenario, 4, np.where(network.usable(down), network.weights, np.inf))
    owners, shape = paths.demands, (len(paths), len(network.links))
    fills = csr_array((1 / network.capacities_mbps[paths.links], paths.links, paths.offsets), shape)
    mbps, shares = np.array(matrices)[:, owners], 1 / np.bincount(owners)[owners]
    for step in range(200):
        used = (mbps * shares) @ fills  # The utilization, by [matrix, link].
        prices = (used / (used.max(axis=1, keepdims=True) + 1e-12)) ** 20  # The fullest links pay.
        costs = (mbps * (prices @ fills.T)).sum(axis=0)
        shares *= np.exp(-costs / (np.bincount(owners, costs)[owners] + 1e-30) / (1 + step / 20))
        shares /= np.bincount(owners, shares)[owners]
    return Plan.from_arrays(scenario, RouteArrays(owners, paths.offsets, paths.links, shares))


@hookimpl
def compute_plan(scenario):
    return learn(scenario, scenario.matrices())


@hookimpl
def update_paths(scenario, measurements, memory):
    memory["matrices"] = [*memory.get("matrices", [])[-47:], scenario.demand_arrays.mbps]
    return learn(scenario, memory["matrices"], measurements.down)
