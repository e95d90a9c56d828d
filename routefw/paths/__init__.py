"""Path algorithms over a network's links, for use by any method.

A path is a tuple of link ids. Per-link inputs are arrays indexed by link id, in which an infinite
weight excludes a link. Ties break the same way on every run.
"""

from routefw.model.limits import Limits
from routefw.paths.candidates import candidate_paths
from routefw.paths.disjoint import DisjointPairs, PathPair
from routefw.paths.ecmp import EcmpLoads
from routefw.paths.shortest import (
    ShortestPaths,
    k_shortest_paths,
    shortest_path,
    shortest_path_tree,
    widest_shortest_path,
)

__all__ = [
    "DisjointPairs",
    "EcmpLoads",
    "Limits",
    "PathPair",
    "ShortestPaths",
    "candidate_paths",
    "k_shortest_paths",
    "shortest_path",
    "shortest_path_tree",
    "widest_shortest_path",
]
