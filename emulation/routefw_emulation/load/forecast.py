"""What the model says of a stretch of steady traffic, and how far chance can move the packets.

The model is that of ``routefw.analysis``, asked once for each priority.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from routefw.analysis.loads import max_utilization
from routefw.analysis.metrics.delivery import Congestion, congestion
from routefw.controller import SHARE_STEPS
from routefw.model import Network, Scenario
from routefw.model.arrays import Floats, Ints, Mask
from routefw.model.route_arrays import BACKUP, loads_on
from routefw.routing import RoutesInForce, routes_in_force
from routefw_emulation.backends.shaping.queues import LEAST_SHARE, Shape
from routefw_emulation.checks.queueing import has_both_classes
from routefw_emulation.load.schedule import CLUMP
from routefw_emulation.traffic.offering import FRAME_BYTES, FRAME_MBIT

QUEUE_S = 0.05
"""A link's queue holds what it can send in this time."""

_SPARE_BURST_FRAMES = 3  # With this much of its burst to spare, a link makes few packets wait.
_LEAST_QUEUE_FRAMES = 16  # With fewer, a link that is just full would drop several per cent.
_LEAST_FRAMES_PER_S = 0.5  # tc cannot express the burst of a slower link.
_DEVIATIONS = 4
_FEW = _DEVIATIONS**2 / 3  # What Bernstein's bound adds for small counts.
_METER_BURST_S, _METER_BURST_FRAMES, _METER_STEP_MBPS = 0.1, 5, 0.001


def shapes_of(network: Network) -> list[Shape]:
    rates = np.maximum(network.capacities_mbps / FRAME_MBIT, _LEAST_FRAMES_PER_S).tolist()
    queues = (max(round(rate * QUEUE_S), _LEAST_QUEUE_FRAMES) for rate in rates)
    return [Shape(rate, FRAME_BYTES, n, n) for rate, n in zip(rates, queues, strict=True)]


def has_priority(scenario: Scenario) -> Mask:
    """By demand, whether it goes before others. Where there is one kind of traffic, none does."""
    qos = np.array([not service.best_effort for service in scenario.services])
    return np.asarray(qos[scenario.demand_arrays.services] & has_both_classes(scenario))


class Routing:
    """Routes in force, as how often a packet of each demand crosses each link."""

    def __init__(self, force: RoutesInForce) -> None:
        self.force, self.scenario = force, force.plan.scenario
        routes, demands = force.routes(), self.scenario.demand_arrays
        shares, rows = (np.repeat(x, routes.lengths) for x in (routes.shares, routes.demands))
        shape = len(demands), len(self.scenario.network.links)
        self.crossings = csr_array((shares, (rows, routes.links)), shape)
        self.spreads = self.crossings.copy()
        """The variance of that number."""
        self.spreads.data = self.spreads.data % 1 * (1 - self.spreads.data % 1)
        self.delays_s = np.array([link.delay_s or 0.0 for link in self.scenario.network.links])
        admitted = force.plan.arrays.admitted
        self.policed = (admitted > 0) & (admitted < 1)

    def by_link(self, table: csr_array, by_demand: Floats) -> Floats:
        """Sums over the demands, the way back of duplex ones included."""
        back = table.T @ (by_demand * self.scenario.demand_arrays.duplex)
        return np.asarray(table.T @ by_demand + self.scenario.network.of_reverses(back))

    def by_demand(self, table: csr_array, by_link: Floats) -> Floats:
        """Sums over the links; for a duplex demand, the mean of both ways."""
        there, back = table @ by_link, table @ self.scenario.network.of_reverses(by_link)
        return np.asarray(np.where(self.scenario.demand_arrays.duplex, (there + back) / 2, there))

    def crosses(self, links: Mask) -> Mask:
        return self.by_demand(self.crossings, links.astype(np.float64)) > 0


class Expected(NamedTuple):
    """Some numbers, and how far from each a correct network may be by chance."""

    value: Floats
    chance: Floats


class _Outcome(NamedTuple):
    """The share of what is offered that arrives, and the links as each priority finds them."""

    shares: Floats
    first: Congestion
    rest: Congestion

    @property
    def arriving_mbps(self) -> Floats:
        return self.first.arriving_mbps + self.rest.arriving_mbps


class Forecast:
    """For ``mbps`` by demand, offered for ``length_s`` in ``flows`` flows each way.

    Chance has a say in which route a flow takes, and in how many packets a queue or a meter lets
    by. The model is asked again with every link wider and narrower by that much.
    """

    def __init__(
        self, routing: Routing, mbps: Floats, length_s: float, flows: Ints, shapes: Sequence[Shape]
    ) -> None:
        self._routing, self._mbps, self._shapes = routing, mbps, shapes
        self._frame_mbps = FRAME_MBIT / length_s
        """The rate that one packet more makes."""
        self._capacities = routing.scenario.network.capacities_mbps
        self._first = has_priority(routing.scenario)
        self._samples = np.maximum(np.minimum(flows, mbps / self._frame_mbps), 1)
        admitted = routing.force.plan.arrays.admitted
        # A meter passes the admitted part of the planned load, whatever is offered.
        limits = np.where(admitted < 1, routing.scenario.demand_arrays.mbps * admitted, np.inf)
        self._entering = np.minimum(mbps, limits)
        burst = self._entering * _METER_BURST_S / length_s + _METER_BURST_FRAMES * self._frame_mbps
        self._meter_error = routing.policed * (burst + _METER_STEP_MBPS)

        self._model = model = self._ask(self._capacities)
        noise, slack = self._link_noise(), self._queue_slack()
        narrow = self._ask(np.maximum(self._capacities - noise - slack, self._capacities / 100))
        wide = self._ask(self._capacities + noise + slack)
        self.shares, self.total_chance_mbps = self._shares(narrow.shares, wide.shares)
        """By demand, the share that arrives."""
        noise += _reach(model.arriving_mbps, narrow.arriving_mbps, wide.arriving_mbps)
        self._noise = noise
        edges = model.arriving_mbps - noise, model.arriving_mbps + noise
        slack *= ~self._is_idle(model.arriving_mbps)
        carried = model.first.carried_mbps + model.rest.carried_mbps
        passed = [np.minimum(edge, self._capacities) for edge in edges]
        self.carried_mbps = Expected(carried, _reach(carried, *passed) + slack)
        """By link, as is ``dropped_mbps``."""
        dropped = model.arriving_mbps - carried
        excess = [np.maximum(edge - self._capacities, 0) for edge in edges]
        self.dropped_mbps = Expected(dropped, _reach(dropped, *excess) + slack)

    @property
    def max_utilization(self) -> float:
        """As if no link dropped anything."""
        loads_mbps = self._routing.by_link(self._routing.crossings, self._entering)
        return max_utilization(self._routing.scenario.network, loads_mbps)

    def latency_s(self) -> Floats:
        """By demand: its links' delays, and a full queue at each link that drops its packets."""
        routing, waits_s = self._routing, []
        for links in self._model.first, self._model.rest:
            full = links.arriving_mbps > links.carried_mbps
            wait_s = full * ratio(self._queues_mbit(), links.arriving_mbps)
            waits_s.append(routing.by_demand(routing.crossings, routing.delays_s + wait_s))
        return ratio(np.where(self._first, *waits_s), routing.force.carried)

    def longest_waits_s(self, demands: Ints, links: Ints) -> Floats:
        """How long packets of some demands may be queued at some links: not at all, if idle."""
        model, capacities, queues_mbit = self._model, self._capacities, self._queues_mbit()
        first = ~self._is_idle(model.first.arriving_mbps) * queues_mbit / capacities
        left = np.maximum(capacities - model.first.carried_mbps, capacities * LEAST_SHARE)
        rest = ~self._is_idle(model.arriving_mbps) * queues_mbit / left
        return np.where(self._first[demands], first[links], rest[links])

    def _ask(self, capacities: Floats) -> _Outcome:
        force = self._routing.force
        sent = ratio(self._entering, force.plan.arrays.admitted)
        first = congestion(force, sent * self._first, capacities)
        left = np.maximum(capacities - first.carried_mbps, capacities * LEAST_SHARE)
        rest = congestion(force, sent * ~self._first, left)
        shares = ratio(sent, self._mbps) * np.where(self._first, first.shares, rest.shares)
        return _Outcome(shares, first, rest)

    def _link_noise(self) -> Floats:
        """How far the traffic that reaches each link may be from the model's."""
        routing, frame, entering = self._routing, self._frame_mbps, self._entering
        # Hashing, shares in steps, the ends of the stretch, and what earlier links drop.
        hashed = entering**2 * (1 / self._samples + 1 / SHARE_STEPS**2)
        lost = np.maximum(entering - self._mbps * self._model.shares, 0)
        counted = (np.minimum(entering, CLUMP * frame / 2) + lost) * frame
        variance = routing.by_link(routing.spreads, hashed)
        variance += routing.by_link(routing.crossings.power(2), counted)
        noise = _DEVIATIONS * np.sqrt(variance) + _FEW * frame * (variance > 0)
        metered = routing.by_link(routing.crossings, self._meter_error)
        return np.asarray(noise + metered + self._doomed())

    def _doomed(self) -> Floats:
        """The most that packets add which go as far as a break, and maybe back or on a backup.

        The model's never set out.
        """
        routing, force = self._routing, self._routing.force
        network, broken = routing.scenario.network, force.carried < 1 - 1e-9
        if not force.down:
            return np.zeros(len(network.links))
        planned = Routing(routes_in_force(force.plan))
        if force.reaction == "none":
            broken |= planned.crosses(~network.usable(force.down))
        there = routing.by_link(planned.crossings, self._entering * broken)
        spare = force.planned.take(force.planned.roles == BACKUP)
        if not len(spare):
            return there
        mbps = (self._entering * broken * (force.carried < 1))[spare.demands]
        there += loads_on(
            spare, mbps, routing.scenario.demand_arrays.duplex[spare.demands], network
        )
        return np.asarray(there + network.of_reverses(there))

    def _queue_slack(self) -> Floats:
        """A queue that fills or empties holds packets over, and one at the brim drops a few."""
        held = np.array([shape.queue_frames + shape.burst_frames for shape in self._shapes])
        shaped = np.array([shape.frames_per_s * FRAME_MBIT for shape in self._shapes])
        return np.asarray(held * self._frame_mbps + shaped / (2 * held) + shaped - self._capacities)

    def _shares(self, low: Floats, high: Floats) -> tuple[Expected, float]:
        routing, mbps, shares = self._routing, self._mbps, self._model.shares
        split = routing.by_demand(routing.spreads, np.ones(len(self._capacities))) > 0
        samples = np.where(split, self._samples, np.maximum(mbps / self._frame_mbps, 1))
        least_sure = np.clip(0.5, np.minimum(low, shares), np.maximum(high, shares)).round(9)
        variance = least_sure * (1 - least_sure) / samples
        bias = _reach(shares, low, high) + ratio(self._meter_error, mbps)
        chance = bias + _DEVIATIONS * np.sqrt(variance) + _FEW / samples * (variance > 0)
        in_all = mbps @ np.minimum(bias, 1) + _DEVIATIONS * np.sqrt(mbps**2 @ variance)
        return Expected(shares, chance), float(in_all)

    def _is_idle(self, arriving_mbps: Floats) -> Mask:
        bursts = np.array([shape.burst_frames for shape in self._shapes])
        spare = 1 - (arriving_mbps + self._noise) / self._capacities
        return np.asarray(bursts * spare >= _SPARE_BURST_FRAMES)

    def _queues_mbit(self) -> Floats:
        return np.array([shape.queue_frames * FRAME_MBIT for shape in self._shapes])


def ratio(parts: Floats, wholes: Floats) -> Floats:
    """Zero where the whole is."""
    return np.divide(parts, wholes, out=np.zeros(len(parts)), where=wholes > 0)


def _reach(middle: Floats, one: Floats, other: Floats) -> Floats:
    return np.maximum(abs(one - middle), abs(other - middle))
