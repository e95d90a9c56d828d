"""Link loads under ECMP, and how they change with a weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from routefw.model import Network
from routefw.model.arrays import Floats, Ints, sealed
from routefw.model.igp import igp_of


class EcmpLoads:
    """The link loads of a matrix under ECMP, kept up to date as weights change and links fail.

    ``matrix_mbps`` is by [source, target], as from ``scenario.matrix_mbps()``. Traffic that cannot
    reach its target is left out. A change recomputes only the targets whose shortest paths it
    touches, in compiled code that lets other threads run; give each thread its own object.
    Memory grows with nodes × links.

    >>> ecmp = EcmpLoads(scenario.network, scenario.matrix_mbps())
    >>> before = ecmp.max_utilization
    >>> ecmp.set_weight(7, 30)
    >>> if ecmp.max_utilization > before:
    ...     ecmp.undo()
    """

    def __init__(
        self, network: Network, matrix_mbps: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        # numba is slow to import, and most users of this package never need it.
        from routefw.paths import ecmp_kernels
        from routefw.paths.kernels import Graph

        size, links = len(network.nodes), len(network.links)
        self._network, self._kernels = network, ecmp_kernels
        self._graph = Graph.of(size, network.sources, network.targets)
        self._sent = np.array(np.transpose(matrix_mbps), np.float64, order="C")
        if self._sent.shape != (size, size) or not np.isfinite(self._sent).all():
            raise ValueError(f"expected a finite {size} × {size} matrix, got {self._sent.shape}")
        everyone = np.arange(size)
        self._trees = ecmp_kernels.Trees(
            np.where(np.eye(size), 0.0, np.inf),
            (everyone + everyone[:, None]) % size,
            np.zeros((size, links)),
        )
        self._weights: Floats = np.full(links, np.inf)
        self._loads: Floats = sealed(np.zeros(links))
        self._before: tuple[Floats, Floats, Ints, list[np.ndarray]] | None = None
        self.set_weight(np.arange(links), network.weights if weights is None else weights)
        self._before = None

    @property
    def loads_mbps(self) -> Floats:
        """By link id. A change makes a new array, so an earlier one can be kept to compare."""
        return self._loads

    @property
    def max_utilization(self) -> float:
        return float((self._loads / self._network.capacities_mbps).max(initial=0.0))

    @property
    def weights(self) -> Floats:
        """By link id; infinite for a link that has failed."""
        return sealed(self._weights.copy())

    @property
    def distances(self) -> Floats:
        """A live view, by [source, target]; infinite where there is no path."""
        return sealed(self._trees.distances.T)

    def set_weight(self, links: ArrayLike, weight: ArrayLike) -> Floats:
        """Give one link, or several at once, a new weight. Returns the change in each load."""
        links, weights = np.array(links, np.int64, ndmin=1), self._weights.copy()
        weights[links] = weight
        if len(links) and not (links.min() >= 0 and weights[links].min() > 0):
            raise ValueError("link ids start at 0, and weights must be above zero")
        kernels, graph, trees = self._kernels, self._graph, self._trees
        targets = kernels.touched_targets(graph, trees, links, self._weights, weights)
        self._before = self._weights, self._loads, targets, [rows[targets] for rows in trees]
        kernels.converge(graph, weights, self._sent, trees, targets, links)
        # Added up afresh, so that rounding errors do not pile up over many changes.
        self._weights, self._loads = weights, sealed(trees.loads.sum(axis=0))
        return self._loads - self._before[1]

    def fail(self, links: ArrayLike) -> Floats:
        """Take links out, and let the IGP converge. Returns the change in each load."""
        return self.set_weight(links, np.inf)

    def undo(self) -> None:
        """Take back the last change, which is quicker than making the opposite one."""
        if self._before is None:
            raise ValueError("there is no change to undo")
        self._weights, self._loads, targets, saved = self._before
        for rows, old in zip(self._trees, saved, strict=True):
            rows[targets] = old
        self._before = None

    def link_loads(self, sources: ArrayLike, targets: ArrayLike, mbps: ArrayLike = 1.0) -> Floats:
        """The loads that other traffic, between node positions, would cause on these weights."""
        starts, ends, amounts = map(np.atleast_1d, np.broadcast_arrays(sources, targets, mbps))
        nodes = np.append(starts, ends)
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(self._sent):
            raise ValueError(f"node positions must be from 0 to {len(self._sent) - 1}")
        order = np.argsort(ends, kind="stable")
        pairs = starts[order].astype(np.int64), ends[order].astype(np.int64)
        state = self._graph, self._weights, self._trees
        return self._kernels.carry(*state, *pairs, amounts[order].astype(np.float64))

    def unit_loads(self) -> Any:
        """The loads of 1 Mbit/s for every pair: row ``source · nodes + target`` of a CSR array."""
        from scipy import sparse

        state, sources = (self._graph, self._weights, self._trees), range(len(self._sent))
        return sparse.vstack(
            [sparse.csr_array(self._kernels.unit_loads(*state, s)) for s in sources]
        )

    def longest(self, per_link: ArrayLike) -> Floats:
        """By [source, target], the largest sum of a value, zero or more, over any path taken."""
        nodes = np.arange(len(self._sent))
        igp = igp_of(self._network, self._weights, nodes)
        totals = igp.longest(nodes[:, None], nodes, np.asarray(per_link, np.float64))
        return np.where(np.isfinite(self.distances), totals, np.inf)

    def segment_loads(self, source: int, segments: Sequence[int], mbps: float = 1.0) -> Floats:
        """The loads of one segment list: node positions, or ``~link``, as in ``SegmentArrays``."""
        steps = np.array(segments, np.int64)
        pinned, ends = steps < 0, steps.copy()
        ends[pinned] = self._network.targets[~steps[pinned]]
        loads = self.link_loads(np.append(source, ends[:-1])[~pinned], ends[~pinned], mbps)
        np.add.at(loads, ~steps[pinned], mbps)
        return loads
