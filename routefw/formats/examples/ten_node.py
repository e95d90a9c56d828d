"""The five ten-node networks of the DMAR paper (Francisco, Martins and Medhi), Tables 1 and 2.

A channel is 1 Mbit/s, so that capacities and loads read as in the tables. Pairs are duplex.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle

from routefw.formats.examples import rows_of
from routefw.model import Calls, Demand, Network, Scenario, Service, Sinusoid

_VOICE = Service("voice", calls=Calls(1, holding_s=60))
_THREE_SERVICES = {
    Service("s1", calls=Calls(1, holding_s=60)): 1 / 3,
    Service("s2", calls=Calls(6, holding_s=300)): 2 / 9,
    Service("s3", calls=Calls(10, holding_s=600)): 1 / 2,
}
"""Each service, with its erlangs as a part of the table's (appendix A.2)."""

# B's added capacities show the first choices of the five pairs without a link. These weights,
# against 10 elsewhere, make each of them the one shortest path.
_WEIGHTS_OF_B = {"5-8": 8} | dict.fromkeys(
    ("1-4", "1-5", "1-6", "1-9", "2-9", "4-9", "6-8", "7-8"), 9
)
_RIPPLE_PERIODS_MIN = (117, 101, 128)


def _network(letter: str) -> Network:
    cables = [
        (row["a"], row["b"], float(row[letter]))
        for row in rows_of("ten-node-capacity")
        if row[letter]
    ]
    network = Network.duplex(cables, nodes=map(str, range(1, 11)))
    if letter != "B":
        return network
    weights = [float(_WEIGHTS_OF_B.get(f"{a}-{b}", 10)) for a, b, _ in cables]
    links = tuple(replace(link, weight=weights[link.id // 2]) for link in network.links)
    return Network(network.nodes, links)


def _demand(
    row: dict[str, str], service: Service, erlangs: float, profile: Sinusoid | None
) -> Demand:
    assert service.calls is not None
    mbps = erlangs * service.calls.effective_mbps
    return Demand(row["a"], row["b"], mbps, service.name, duplex=True, profile=profile)


def _busy_hour(letter: str, services: dict[Service, float], ripple_percent: int = 0) -> Scenario:
    """The stationary load, or with a ripple the sinusoids of section 3.1.2."""
    demands = []
    for row, period_min in zip(rows_of("ten-node-traffic"), cycle(_RIPPLE_PERIODS_MIN)):
        profile = Sinusoid(ripple_percent / 100, period_min * 60) if ripple_percent else None
        for service, part in services.items():
            demands.append(_demand(row, service, part * float(row["busy_hour_erlang"]), profile))
    name = f"ten-node-{letter.lower()}" + (f"-sine{ripple_percent}" if ripple_percent else "")
    return Scenario(_network(letter), tuple(demands), tuple(services), name)


def _seven_hours(letter: str, services: dict[Service, float], *, full_swing: bool) -> Scenario:
    """The sinusoids of Table 1. Without ``full_swing``, amplitudes scale like the means."""
    demands = []
    for row in rows_of("ten-node-traffic"):
        for service, part in services.items():
            profile = Sinusoid(
                float(row["amplitude_percent"]) / 100 * (1 if full_swing else part),
                float(row["period_hours"]) * 3600,
                float(row["phase_degrees"]),
            )
            demands.append(_demand(row, service, part * float(row["mean_erlang"]), profile))
    return Scenario(_network(letter), tuple(demands), tuple(services), f"ten-node-{letter.lower()}")


EXAMPLES: dict[str, Callable[[], Scenario]] = {
    "ten-node-a": partial(_busy_hour, "A", {_VOICE: 1}),
    "ten-node-a-sine5": partial(_busy_hour, "A", {_VOICE: 1}, 5),
    "ten-node-a-sine10": partial(_busy_hour, "A", {_VOICE: 1}, 10),
    "ten-node-b": partial(_busy_hour, "B", {_VOICE: 1}),
    "ten-node-b-sine5": partial(_busy_hour, "B", {_VOICE: 1}, 5),
    "ten-node-b-sine10": partial(_busy_hour, "B", {_VOICE: 1}, 10),
    # The paper gives no factor for C; its capacities fit a third of the table's mean.
    "ten-node-c": partial(_seven_hours, "C", {_VOICE: 1 / 3}, full_swing=True),
    "ten-node-d": partial(_busy_hour, "D", _THREE_SERVICES),
    "ten-node-e": partial(_seven_hours, "E", _THREE_SERVICES, full_swing=False),
}
