"""What every command promises: one JSON object, exit statuses, and messages that help."""

import json
import signal
import subprocess
import sys

import pytest

import routefw

ABILENE = "topohub:topozoo/Abilene"


def test_a_saved_plan_has_the_documented_fields_and_evaluates_the_same(cli, tmp_path):
    planned = cli("plan", ABILENE, "--method", "ecmp", "--output", "plan.json", "--json").json
    assert cli("evaluate", "plan.json", "--json").json == planned
    saved = json.loads((tmp_path / "plan.json").read_text())
    loads = dict.fromkeys((link["id"] for link in saved["scenario"]["links"]), 0)
    for trunk in saved["trunks"]:
        for route in trunk["routes"]:
            for link in route["links"]:
                loads[link] += trunk["bandwidth_mbps"] * route["share"]
    busiest = max(loads[k["id"]] / k["capacity_mbps"] for k in saved["scenario"]["links"])
    assert (saved["format"], saved["method"]) == (2, "ecmp")
    assert planned["max_utilization"] == pytest.approx(busiest)
    assert planned["bandwidth_usage_mbps"] == pytest.approx(sum(loads.values()))


def test_evaluate_predicts_blocking_where_services_have_calls(cli):
    cli("plan", "example:ten-node-a", "--output", "plan.json")
    result = cli("evaluate", "plan.json", "--json").json
    assert (round(result["blocking"], 5), round(result["max_pair_blocking"], 5)) == (
        0.03557,
        0.10964,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "absent.graph"], "absent.graph"),
        (["plan", ABILENE, "--method", "ecpm"], 'Did you mean "ecmp"?'),
        (["plan", ABILENE, "--method", "cspf", "--set", "order=random"], "option order=random"),
        (["plan", ABILENE, "--set", "order"], "write OPTION=VALUE"),
        (["plan", ABILENE, "--load", "nan"], "load"),
        (["plan", ABILENE, "--output", "no/plan.json"], "the folder no does not exist"),
        (["plan", ABILENE, "--plugin", "absent.py"], "absent.py: No such file"),
        (["evaluate", "absent.json"], "absent.json"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_one_json_object(cli, arguments, message):
    result = cli(*arguments, "--json", status=2)
    assert message in result.stderr.splitlines()[-1]
    assert result.stderr.splitlines()[-1] == f"error: {result.json['error']}"


def test_a_failed_plan_leaves_the_old_file_alone(cli, tmp_path):
    (tmp_path / "plan.json").write_text("precious")
    cli("plan", ABILENE, "--method", "vpn-te", "--load", "100", "-o", "plan.json", status=1)
    assert (tmp_path / "plan.json").read_text() == "precious"


def test_a_plugin_that_prints_does_not_spoil_the_json(cli, tmp_path):
    source = "import routefw\nprint('loading')\n@routefw.hookimpl\ndef compute_plan(scenario):\n"
    (tmp_path / "chatty.py").write_text(
        source + "    print('hi')\n    return routefw.plan(scenario)"
    )
    assert cli("plan", ABILENE, "--plugin", "chatty.py", "--json").json["method"] == "chatty"


def test_a_library_that_writes_past_python_does_not_spoil_the_json(cli, tmp_path):
    (tmp_path / "native.py").write_text(
        "import ctypes, routefw\n@routefw.hookimpl\ndef compute_plan(scenario):\n"
        "    ctypes.CDLL(None).puts(b'a banner')\n    return routefw.plan(scenario)"
    )
    # With a stream of its own, the command starts afresh, and flushes C's buffers at its exit.
    done = cli("plan", ABILENE, "--plugin", "native.py", "--json", stdin=subprocess.DEVNULL)
    assert done.json["method"] == "native"
    assert "a banner" in done.stderr


def test_standard_output_can_be_named_as_a_file(cli):
    assert (
        cli("plan", ABILENE, "--csv", "/dev/stdout", stdin=subprocess.DEVNULL).stdout.count(",")
        > 50
    )


def test_ctrl_c_exits_130_without_a_traceback(tmp_path):
    source = "import routefw, time\n@routefw.hookimpl\ndef compute_plan():\n"
    (tmp_path / "slow.py").write_text(
        source + "    print('started', flush=True)\n    time.sleep(99)"
    )
    command = [sys.executable, "-m", "routefw", "plan", "example:usnet", "--plugin", "slow.py"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "started\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "allowed"), [(["--help"], set()), (["plan", "example:usnet"], {"numpy"})]
)
def test_a_light_command_imports_nothing_heavy(arguments, allowed):
    command = [sys.executable, "-X", "importtime", "-m", "routefw", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    heavy = {"numpy", "scipy", "numba", "networkx", "highspy", "grpc", "os_ken", "plotly"}
    assert imported & heavy == allowed


def test_the_shell_completes_method_names(cli, monkeypatch):
    monkeypatch.setenv("_ROUTEFW_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "routefw plan x --method d")
    monkeypatch.setenv("COMP_CWORD", "4")
    assert cli().stdout.split() == ["dar", "dmar"]


def test_a_saved_plan_with_another_option_is_planned_again_by_its_own_method(cli, tmp_path):
    saved = routefw.plan(routefw.load(ABILENE), "cspf", options={"order": "as-listed"})
    routefw.save_plan(saved, tmp_path / "plan.json")
    run = "simulate", "plan.json", "--requests", 10, "--warmup", 0, "--json"
    for flags, order in [
        (("--demands", "uniform"), "as-listed"),
        (("--set", "order=largest-first"), "largest-first"),
    ]:
        result = cli(*run, *flags).json
        assert (result["method"], result["options"]) == ("cspf", {"order": order})


def test_the_flags_that_settle_a_file_reach_traces_and_inventories(cli, tmp_path):
    network = routefw.Network.duplex([("Омск", "Тула", 1.0)])
    scenario = routefw.Scenario(network, [routefw.Demand("Омск", "Тула", 0.5)])
    routefw.save_plan(routefw.plan(scenario, "cspf"), tmp_path / "plan.json")
    (tmp_path / "calls.csv").write_text("time,holding,from,to,bandwidth\n1,9,Омск,Тула,64\n")
    run = "simulate", "plan.json", "--trace", "calls.csv", "--json"
    assert cli(*run, "--unit", "kbit/s").json["refused"] == 0

    rows = ["node;dpid;port;peer;peer port", "Омск;7;1.000;Тула;2", "Тула;8"]
    (tmp_path / "lab.csv").write_text("\n".join(rows) + "\n", "cp1251")
    run = "rules", "plan.json", "--inventory", "lab.csv"
    assert "--charset" in cli(*run, status=2).stderr
    assert "output:1000" in cli(*run, "--charset", "cp1251", "--decimal", "comma").stdout
