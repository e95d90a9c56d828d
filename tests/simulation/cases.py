"""Small loss networks, closed forms for them, and methods made on the spot."""

import math
from itertools import product
from types import SimpleNamespace

from routefw import Calls, Demand, Network, Scenario, Service, hookimpl
from routefw.routing import Method


def one_link(channels=10, erlangs=8.0, profile=None, **calls):
    """Calls of 1 Mbit/s, by default of one minute, from A to B."""
    service = Service("voice", calls=Calls(1.0, **{"holding_s": 60.0, **calls}))
    demand = Demand("A", "B", erlangs, "voice", profile=profile)
    return Scenario(Network.duplex([("A", "B", channels)]), [demand], [service])


def triangle(channels=10, erlangs=8.0):
    """A duplex demand on each cable: A–B is links 0 and 1, B–C 2 and 3, A–C 4 and 5."""
    pairs = ("AB", "BC", "AC")
    demands = [Demand(a, b, erlangs, "voice", duplex=True) for a, b in pairs]
    network = Network.duplex((a, b, channels) for a, b in pairs)
    return Scenario(network, demands, [Service("voice", calls=Calls(1.0, 60.0))])


def erlang_b(channels, erlangs):
    terms = [erlangs**n / math.factorial(n) for n in range(channels + 1)]
    return terms[-1] / sum(terms)


def multirate_blocking(channels, sizes, erlangs):
    """What the Kaufman–Roberts recursion computes, here by listing every state."""
    states = [
        (used, math.prod(a**n / math.factorial(n) for a, n in zip(erlangs, calls, strict=True)))
        for calls in product(*(range(channels // size + 1) for size in sizes))
        if (used := sum(n * size for n, size in zip(calls, sizes, strict=True))) <= channels
    ]
    total = sum(weight for _, weight in states)
    return [sum(w for used, w in states if used + size > channels) / total for size in sizes]


def agrees(estimate, exact, precision=0.1):
    """Within twice the interval, which must itself be narrow enough to mean something."""
    return abs(estimate.mean - exact) <= 2 * estimate.ci95 <= precision * exact


def method(**hooks):
    return Method("made-up", SimpleNamespace(**{k: hookimpl(hook) for k, hook in hooks.items()}))
