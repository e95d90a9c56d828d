"""The kinds of input that a method may declare ``UNSUPPORTED``, and how each is found."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from routefw.model import Scenario, Service
from routefw.model.arrays import Mask
from routefw.model.igp import Reachability

DUPLEX = "duplex demands"


class _Kind(NamedTuple):
    """``example`` names an instance in a scenario, if it has any."""

    example: Callable[[Scenario], str | None]
    remedy: str


def _demand(scenario: Scenario, among: Mask) -> str | None:
    return scenario.demand(int(among.argmax())).name if among.any() else None


def _link(scenario: Scenario, among: Mask) -> str | None:
    return scenario.network.label(int(among.argmax())) if among.any() else None


def _served(has: Callable[[Service], object]) -> Callable[[Scenario], str | None]:
    def example(scenario: Scenario) -> str | None:
        by_service = np.array([bool(has(service)) for service in scenario.services], np.bool_)
        return _demand(scenario, by_service[scenario.demand_arrays.services])

    return example


def _other_service(scenario: Scenario) -> str | None:
    services = scenario.demand_arrays.services
    return _demand(scenario, services != services[:1])


def _unreachable(scenario: Scenario) -> str | None:
    d = scenario.demand_arrays
    return _demand(scenario, ~Reachability(scenario.network)(d.sources, d.targets, d.duplex))


def _parallel(scenario: Scenario) -> str | None:
    network = scenario.network
    pairs = network.sources * len(network.nodes) + network.targets
    _, ranks, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    return _link(scenario, counts[ranks] > 1)


KINDS = {
    DUPLEX: _Kind(
        lambda s: _demand(s, s.demand_arrays.duplex), "Give each direction as a demand of its own"
    ),
    "VPNs": _Kind(
        lambda s: _demand(s, s.demand_arrays.vpns >= 0), "Add up the VPNs' demands for each pair"
    ),
    "several services": _Kind(_other_service, "Give all demands one service"),
    "best-effort services": _Kind(_served(lambda s: s.best_effort), "Leave those demands out"),
    "hop limits": _Kind(_served(lambda s: s.hop_limit), "Remove the service's hop_limit"),
    "delay bounds": _Kind(_served(lambda s: s.max_delay_s), "Remove the service's max_delay"),
    "avoided links": _Kind(_served(lambda s: s.avoid), "Remove the service's avoid"),
    "unreachable demands": _Kind(_unreachable, "Leave out the demands that have no path"),
    "one-way links": _Kind(lambda s: _link(s, s.network.reverses < 0), "Add --two-way"),
    "parallel links": _Kind(_parallel, "Merge them into one link"),
}


def unsupported_in(scenario: Scenario, kinds: Collection[str]) -> tuple[str, str] | None:
    """The first of some kinds that a scenario has, in words, and what a user can do about it."""
    for name, kind in KINDS.items():
        if name in kinds and (example := kind.example(scenario)):
            return f"{name}, such as {example}", kind.remedy
    return None
