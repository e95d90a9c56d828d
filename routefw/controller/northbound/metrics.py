"""Prometheus metrics."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from routefw.controller.controller import Controller
from routefw.controller.northbound.http_listener import Handler
from routefw.controller.northbound.status import status_of
from routefw.controller.traffic.rates import Rates
from routefw.controller.waiting import in_turns
from routefw.model.arrays import Floats, Ints

_BUCKETS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class Metrics(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._requests = Histogram(
            "routefw_request_seconds",
            "Time to answer a request.",
            ("method", "code"),
            registry=self._registry,
            buckets=_BUCKETS_S,
        )

    def observe(self, method: str, code: str, seconds: float) -> None:
        self._requests.labels(method, code).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        state, status = self._controller.state, status_of(self._controller, brief=False)
        yield GaugeMetricFamily("routefw_revision", "Plans applied.", status.revision)
        yield GaugeMetricFamily("routefw_labels", "Labels allocated.", status.labels)
        switches = {s.name or f"{s.dpid:016x}": s for s in status.switches}
        gauges: dict[tuple[str, str, str], dict[str, Any]] = {
            ("switch_ready", "switch", "1 if it is connected and repaired."): {
                name: switch.ready for name, switch in switches.items()
            },
            ("switch_flows", "switch", "Flows with our cookie."): {
                name: switch.flows for name, switch in switches.items()
            },
            ("link_up", "link", "1 if it is live and not drained."): {
                link.name: link.state == "up" for link in status.links
            },
            ("site_up", "port", "1 if the edge port is live."): {
                f"{site.node}:{site.port}": site.state == "up" for site in status.sites
            },
            ("link_reserved_mbps", "link", "Bandwidth held by connections."): {
                link.name: link.reserved_mbps for link in status.links
            },
            ("trunks", "state", "Trunks by state."): _by_state(status.trunks),
            ("connections", "state", "Connections by state."): _by_state(status.connections),
        }
        for (name, label, text), values in gauges.items():
            yield _filled(GaugeMetricFamily(f"routefw_{name}", text, labels=[label]), values)
        events = CounterMetricFamily("routefw_events", "Events by kind.", labels=["kind"])
        yield _filled(events, dict(state.events.counts))
        edits = CounterMetricFamily("routefw_edits", "Edits sent to switches.", labels=["verb"])
        yield _filled(edits, {str(verb): n for verb, n in dict(state.plane.edits).items()})
        if rates := self._controller.measuring.latest:
            yield from _link_traffic(rates)
            yield from _trunk_traffic(rates)

    def handler(self) -> Handler:
        return MetricsHandler.factory(self._registry)


def _link_traffic(rates: Rates) -> Iterator[Metric]:
    network, counters = rates.intent.layout.network, rates.links
    for kind, name, text, values in (
        (CounterMetricFamily, "packets", "Packets sent.", {k: c[0] for k, c in counters.items()}),
        (CounterMetricFamily, "bytes", "Bytes sent.", {k: c[1] for k, c in counters.items()}),
        (
            CounterMetricFamily,
            "dropped",
            "Packets dropped.",
            {k: c[2] for k, c in counters.items()},
        ),
        (GaugeMetricFamily, "mbps", "The latest rate.", _known(rates.link_mbps)),
        (GaugeMetricFamily, "planned_mbps", "The plan's load.", _known(rates.intent.planned_mbps)),
        (GaugeMetricFamily, "capacity_mbps", "Its capacity.", _known(network.capacities_mbps)),
    ):
        named = {network.label(link): value for link, value in values.items()}
        yield _filled(kind(f"routefw_link_{name}", text, labels=["link"]), named)


def _trunk_traffic(rates: Rates) -> Iterator[Metric]:
    for kind, name, text, values in (
        (CounterMetricFamily, "packets", "Packets offered.", rates.totals[:, 0]),
        (CounterMetricFamily, "bytes", "Bytes offered, before policing.", rates.totals[:, 1]),
        (GaugeMetricFamily, "mbps", "The latest rate offered.", rates.trunk_mbps),
    ):
        family = kind(f"routefw_trunk_{name}", text, labels=["source", "target", "service", "vpn"])
        for row, value in in_turns(_known(values).items()):
            *names, vpn = rates.trunks[row]
            family.add_metric([*names, vpn or ""], value)
        yield family


def _known(values: Floats | Ints) -> dict[int, float]:
    return {at: value for at, value in enumerate(values.tolist()) if not math.isnan(value)}


def _by_state(things: Any) -> dict[str, int]:
    return {"up": 0, "down": 0} | Counter(thing.state for thing in things)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: dict[str, Any]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
