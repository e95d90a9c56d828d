"""``routefw ctl``, as a user runs it."""

import json

import pytest

import routefw
from routefw.formats import scenario_to_json
from tests.controller.ring import SCENARIO, SOUTH


@pytest.fixture
def ctl(cli, lab, client, tmp_path):
    (tmp_path / "ring.json").write_bytes(scenario_to_json(SCENARIO))
    routefw.save_plan(SOUTH, tmp_path / "south.json")
    return lambda *words, **options: cli("ctl", *words, "--controller", lab.address, **options)


@pytest.mark.openvswitch
def test_plans_are_computed_previewed_applied_and_rolled_back(ctl, lab, tmp_path):
    assert ctl("health").stdout == "serving\n"
    assert ctl("discover", "ring.json", "--output", "found.yaml", "--json").json["cables"] == 6
    assert ctl("load", "ring.json", "--inventory", "found.yaml", "--json").json["demands"] == 2
    assert ctl("compute", "--method", "cspf", "--json").json["max_utilization"] == 0.1
    assert "revision 1 is in force" in ctl("apply").stdout
    preview = ctl("preview", "south.json", "--json").json
    applied = ctl("apply", "south.json", "--charset", "cp1251", "--json").json
    assert preview["messages_sent"] == applied["messages_sent"] > 0
    assert lab.route("A", "D") == "AEFD"
    ctl("apply", "ring.json", "--method", "ecmp", "--encoding", "flow", "--discover")
    ctl("rollback")
    ctl("plan", "--output", "now.json")
    assert routefw.load_plan(tmp_path / "now.json").trunks == SOUTH.trunks
    assert "revision 5 is in force" in ctl("rollback", "--to", "1", "--timeout", "inf").stdout
    assert "plan-applied revision 5" in ctl("history").stdout
    assert ctl("backup", "copy.db", "--json").json["bytes"] == (tmp_path / "copy.db").stat().st_size
    assert "the plan is kept" in ctl("update").stdout


@pytest.mark.openvswitch
def test_connections_and_links_are_driven_and_shown(ctl, lab, client):
    client.apply(routefw.plan(SCENARIO, "cspf"))
    admitted = ctl("admit", "A", "D", "--rate", "6M", "--id", "[red]\x1b", "--json").json
    assert admitted["connection"]["match"]["protocol"] == "udp"
    assert ctl("admit", "A", "D", "--rate", "11M", status=1).stdout.startswith("refused: no path")
    assert "E,F is drained" in ctl("drain", "E,F").stdout
    lab.backend.set_ports([lab.wiring.port(lab.site("B"))], up=False)
    lab.settle(lambda status: status.sites[1].state == "down")
    shown = ctl("status").stdout
    assert "Edge ports: 5 up, 1 down" in shown and 'port 1 of "B" is down' in shown
    assert "Links: 10 up, 2 drained" in shown and r"[red]\x1b" in shown
    assert ctl("status", "--json").json["switches"][0]["dpid"] == 1
    ctl("restore", "E,F")
    ctl("release", "[red]\x1b")
    assert "is not admitted" in ctl("release", "gone", status=2).stderr
    lines = '{"admit": {"source": "A", "target": "D"}}\n{"release": {}}\nnonsense\n'
    stream = ctl("signal", input=lines, status=2)
    assert [list(json.loads(line)) for line in stream.stdout.splitlines()] == [
        ["admission"],
        ["failure"],
    ]
    assert "standard input, line 3" in stream.stderr
    assert len(ctl("stats", "--interval", "10ms", "--json").json["links"]) == 12
    assert ctl("audit", "--json").json["messages_sent"] == 0
    assert "switch-connected" in ctl("watch", "--recent", "--count", "1").stdout


def test_a_missing_controller_and_bad_flags_get_short_messages(cli, tmp_path):
    nowhere = f"unix:{tmp_path}/nobody"
    assert "no controller answers" in cli("ctl", "status", "--controller", nowhere, status=1).stderr
    assert "TLS needs all of" in cli("serve", "--tls-key", "k.pem", status=2).stderr
    assert "write HOST:PORT" in cli("serve", "--listen", "localhost", status=2).stderr
