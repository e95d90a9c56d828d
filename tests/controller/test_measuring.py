"""The measured matrix, against what senders of our own offer to real switches."""

import csv
import json
import re
import urllib.request
from contextlib import closing
from itertools import islice

import pytest
from prometheus_client.parser import text_string_to_metric_families

import routefw
from routefw import Demand, Plan, Route, Scenario, Service, Trunk
from routefw.api import Match
from routefw_emulation.backends.relay import Relay
from routefw_emulation.sandbox import wait_until
from tests.controller.lab import Lab
from tests.controller.ring import NETWORK, call, path
from tests.controller.senders import FRAME_BYTES, Senders

pytestmark = [pytest.mark.openvswitch, pytest.mark.paced]

SCENARIO = Scenario(
    NETWORK,
    [
        Demand("A", "D", 1.0, "voice"),
        Demand("A", "D", 2.0, "data"),
        Demand("B", "C", 1.0, "data", duplex=True),
        Demand("E", "F", 3.0, "data"),
    ],
    [Service("voice", dscp=46), Service("data")],
)
OFFERED = {"AD voice": 2.0, "AD data": 3.0, "BC data": 1.0, "CB data": 1.5, "EF data": 0.0}
"""Half of the voice is a connection's, and the data from A is policed to 1 Mbit/s."""


def plan_by(middle):
    routes = [f"A{middle}D", f"A{middle}D", "BC", "EF"]
    trunks = [
        Trunk(demand, [Route(path(nodes))], admitted=0.5 if demand.mbps == 2 else 1)
        for demand, nodes in zip(SCENARIO.demands, routes, strict=True)
    ]
    return Plan(SCENARIO, trunks)


def rates(traffic):
    return {
        f"{d.source}{d.target} {d.service}": d.mbps if d.HasField("mbps") else None
        for d in traffic.demands
    }


def near(expected):
    return pytest.approx(expected, rel=0.05)


def admit(client, port=5000):
    match = Match(protocol="udp", target_port=port)
    assert client.admit(str(port), call(0.5, service="voice"), match).admitted


@pytest.fixture(scope="module")
def bed():
    """Switch C speaks to the controller through a relay."""
    with (
        Lab(SCENARIO) as lab,
        closing(Relay(lab.folder / "relay.sock", lab.folder / "openflow.sock")) as relay,
        Senders(lab) as senders,
    ):
        lab.start("--metrics", "127.0.0.1:0", attach=False)
        lab.ovs.connect(lab.openflow, *(lab.bridges[node] for node in "ABDEF"))
        lab.ovs.connect(relay.address, lab.bridges["C"])
        lab.client.apply(plan_by("BC"), wait_s=60)
        admit(lab.client)
        senders.send("voice", 1.0, "A", "D", "voice")
        senders.send("call", 1.0, "A", "D", "voice", udp_port=5000)
        senders.send("data", 3.0, "A", "D", "data")
        senders.send("there", 1.0, "B", "C", "data")
        senders.send("back", 1.5, "C", "B", "data")
        yield lab, senders, relay


@pytest.mark.parametrize("encoding", ["flow", "sr", "mpls"])
def test_each_class_is_measured_before_policing_and_across_a_replan(bed, encoding):
    lab, senders, _ = bed
    client = lab.client
    client.release("5000")
    client.apply(plan_by("BC"), encoding)
    admit(client)
    measuring = client.watch_traffic(1.5)
    client.apply(plan_by("EF"), encoding)
    traffic = next(measuring)
    assert rates(traffic) == near(OFFERED)
    assert [d.connection_mbps for d in traffic.demands if d.service == "voice"] == near([1.0])
    assert senders.arrived["data"] < 0.6 * senders.sent["data"]


def test_connections_that_come_and_go_between_two_readings_are_counted(bed):
    lab, senders, _ = bed
    measuring, started = lab.client.watch_traffic(2), senders.sent["call"]
    for turn in range(1, 4):
        wait_until(lambda turn=turn: senders.sent["call"] > started + 60 * turn, "traffic")
        lab.client.release("5000")
        admit(lab.client)
    assert rates(next(measuring)) == near(OFFERED)


def test_a_switch_that_restarts_or_falls_silent_gives_no_wrong_rate(bed):
    lab, _, relay = bed
    measuring = lab.client.watch_traffic(1)
    relay.set_silent(True)
    lab.ovs.wipe(lab.bridges["B"])
    lab.ovs.connect(lab.openflow, lab.bridges["B"])
    seen = []
    for traffic in islice(measuring, 30):
        seen.append(rates(traffic))
        if seen[-1]["CB data"] is None:
            relay.set_silent(False)
        elif any(one["CB data"] is None for one in seen) and None not in seen[-1].values():
            break
    assert any(one["CB data"] is None for one in seen) and seen[-1] == near(OFFERED)
    for one in seen:
        known = {trunk: mbps for trunk, mbps in one.items() if mbps is not None}
        assert known == near({trunk: OFFERED[trunk] for trunk in known})


def test_prometheus_and_stats_give_the_traffic_by_link_and_by_trunk(bed, cli):
    lab, senders, _ = bed
    lab.settle(lambda status: all(link.state == "up" for link in status.links))
    shown = cli("ctl", "stats", "--count", "1", "--json", "--controller", lab.address).stdout
    (link,) = (link for link in json.loads(shown)["links"] if link["name"] == "C→B")
    assert (link["utilization"], link["planned_utilization"]) == (near(0.15), 0.1)
    (address,) = re.findall(r"metrics on (127[\d.:]+)", lab.log)
    with urllib.request.urlopen(f"http://{address}/metrics") as reply:
        families = text_string_to_metric_families(reply.read().decode())
    samples = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert samples["routefw_link_planned_mbps", "C→B"] == 1.0
    assert samples["routefw_link_bytes_total", "C→B"] > 0 < samples["routefw_link_mbps", "C→B"]
    trunk = "data", "A", "D", ""
    assert samples["routefw_trunk_mbps", *trunk] == near(3.0)
    assert 0 < samples["routefw_trunk_bytes_total", *trunk] < senders.sent["data"] * FRAME_BYTES


def test_a_recorded_series_is_read_by_the_other_commands(bed, cli, tmp_path):
    lab, _, _ = bed
    words = "matrix", "--interval", "1s", "--count", "2", "--output", "series.csv"
    assert "In connections" in cli("ctl", *words, "--controller", lab.address).stdout
    with (tmp_path / "series.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 2 * len(SCENARIO.demands)
    series = routefw.load(SCENARIO, demands=tmp_path / "series.csv")
    assert [(d.key, d.duplex) for d in series.demands] == [
        (d.key, d.duplex) for d in SCENARIO.demands[:3]
    ]
    assert series.matrices().tolist() == [near([2.0, 3.0, 1.5])] * 2
    assert series.series.step_s == pytest.approx(1, abs=0.6)


def test_counters_that_lag_by_longer_than_the_interval_are_waited_for(bed):
    lab, _, _ = bed
    lab.ovs.vsctl("set", "Open_vSwitch", ".", "other_config:max-revalidator=1700")
    try:
        assert rates(lab.client.traffic(1)) == near(OFFERED)
    finally:
        lab.ovs.vsctl("remove", "Open_vSwitch", ".", "other_config", "max-revalidator")
