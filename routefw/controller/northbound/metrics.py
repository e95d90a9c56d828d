"""Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from routefw.controller.controller import Controller
from routefw.controller.northbound.http_listener import Handler
from routefw.controller.northbound.status import status_of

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

    def handler(self) -> Handler:
        return MetricsHandler.factory(self._registry)


def _by_state(things: Any) -> dict[str, int]:
    return {"up": 0, "down": 0} | Counter(thing.state for thing in things)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: dict[str, Any]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
