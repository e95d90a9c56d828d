"""The live page's listener, and the trunks that it lists."""

import gzip
import http.client
import json
import re
import socket
from contextlib import closing
from itertools import permutations

import numpy as np
import pytest

import routefw
from routefw import Demand, Scenario
from routefw.controller import Settings, serve
from routefw.controller.dataplane import UNREPORTED, Condition, Reported
from routefw.controller.northbound.trunks import trunk_statuses
from routefw.controller.northbound.web.drawer import Drawer
from routefw.controller.northbound.web.hosts import Hosts
from routefw.controller.northbound.web.listing import Query
from routefw.routing import routes_in_force
from tests.controller.lab import PATIENCE_S
from tests.controller.ring import NETWORK, NORTH


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    free, database = "127.0.0.1:0", tmp_path_factory.mktemp("web") / "routefw.db"
    settings = Settings(free, free, database=database, web=free, web_hosts=("Lab.example",))
    with serve(settings) as server:
        yield server.web_address


def fetch(address, path="/overview.json", method="GET", **headers):
    with closing(http.client.HTTPConnection(address, timeout=PATIENCE_S)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def test_only_our_own_names_are_answered(address):
    for host in (address, "localhost:9", "[::1]:80", "LOCALHOST.", "lab.example:8443"):
        assert fetch(address, Host=host)[0] == 200, host
    foreign = ["other.example", "127.0.0.1.other.example", "localhost.other.example", "192.0.2.1"]
    for host in (*foreign, "", "other.example@localhost", "localhost:x", "localhost/", "[::1"):
        for path in ("/", "/overview.json"):
            status, body = fetch(address, path, Host=host)
            assert (status, b"--web-host" in body) == (403, True), host


def test_beyond_loopback_the_address_that_was_reached_is_a_name_too():
    hosts = Hosts(Settings(web="0.0.0.0:80"))
    assert hosts.allow("192.0.2.1:80", ("192.0.2.1", 80))
    assert not hosts.allow("192.0.2.2:80", ("192.0.2.1", 80))
    assert hosts.allow("127.0.0.1:8080", "/run/web.sock")


def test_nothing_can_be_changed_and_no_other_file_read(address):
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert fetch(address, method=method)[0] == 405
    for path in ("/../views.py", "/assets/live.js", "/%2e%2e/page.py"):
        assert fetch(address, path)[0] == 404
    assert fetch(address, "/trunks.json?first=-1") == (400, b"first must be a whole number")
    assert fetch(address, "/trunks.json") == (503, b"no plan is in force; apply one first")


def test_viewers_that_stall_hold_up_no_other(address):
    host, port = address.split(":")
    with (
        socket.create_connection((host, port)) as mute,
        socket.create_connection((host, port)) as deaf,
    ):
        mute.sendall(b"GET /over")
        deaf.sendall(b"GET /plotly.js HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert json.loads(fetch(address)[1])["plan"] is None
        packed = fetch(address, "/map.js", **{"Accept-Encoding": "gzip"})[1]
        assert gzip.decompress(packed) == fetch(address, "/map.js")[1]


@pytest.fixture
def drawer(monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: 0)
    return Drawer()


def conditions(*dead):
    links = {link for cable in dead for link in NETWORK.find_links(cable)}
    return [Condition("down" if link.id in links else "up") for link in NETWORK.links]


@pytest.mark.parametrize("method", ["ecmp", "protected"])
@pytest.mark.parametrize("dead", [(), ("A,B",), ("A,B", "C,D")])
@pytest.mark.parametrize("has_reacted", [False, True])
def test_trunks_have_the_states_that_the_api_gives_them(drawer, method, dead, has_reacted):
    demands = [Demand(a, b, 0.1) for a, b in permutations("ABDF", 2)]
    plan, links = routefw.plan(Scenario(NETWORK, demands), method), conditions(*dead)
    down = frozenset(k for k, link in enumerate(links) if link.health == "down" and has_reacted)
    ends = {("F", None): Condition("down", "unplugged")}
    drawer.follow(plan)
    drawer.judge(down, links, ends)
    expected = trunk_statuses(
        routes_in_force(plan, down), links, lambda *end: ends.get(end, Condition("up"))
    )
    rows = drawer.trunks(Query(), np.zeros(len(demands)))["rows"]
    shown = {row["name"]: row["state"] for row in rows}
    assert shown == {trunk.name: trunk.state for trunk in expected}


def test_on_routers_a_trunk_is_as_its_policy_is_reported(drawer):
    drawer.follow(NORTH)
    policy = Reported("A", "p", "D", 1, (), (), "going-up", demand=0, instead=(4, 3))
    drawer.judge(frozenset(), [UNREPORTED] * len(NETWORK.links), {}, [policy])
    there, back = drawer.trunks(Query(), np.zeros(2))["rows"]
    assert (there["state"], back["state"]) == ("going-up", "unknown")
    assert there["way"] == {"routes": [], "lists": [[1.0, (4, 3)]]}


def test_ten_thousand_trunks_are_searched_and_sorted_a_screen_at_a_time(drawer):
    demands = [Demand("A", "CF"[n % 2], 1e-4, vpn=f"v{n}") for n in range(10_000)]
    drawer.follow(routefw.plan(Scenario(NETWORK, demands), "shortest-path"))
    drawer.judge(frozenset(), conditions(), {})
    measured_mbps = np.full(len(demands), np.nan)
    measured_mbps[[7, 9998]] = 2.0, 3.0

    def names(text):
        page = drawer.trunks(Query.parse(text), measured_mbps)
        assert len(json.dumps(page)) < 5000
        return page["found"], [re.search(r"v\d+", row["name"])[0] for row in page["rows"]]

    assert names("sort=measured&order=descending")[1][:3] == ["v9998", "v7", "v0"]
    assert names("search=a->f+V999") == (6, ["v999", "v9991", "v9993", "v9995", "v9997", "v9999"])
    assert names(f"link={NETWORK.find_links('A,B')[0]}&first=20000") == (
        5000,
        [f"v{n}" for n in range(9984, 10_000, 2)],
    )
