"""``routefw emulate`` as a process: its exit status, its prompt, and what it leaves behind."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import routefw
from routefw_emulation.sandbox import MissingError, wait_until
from tests.emulation.cases import BACKENDS, both_ways

ROOT = Path(__file__).parents[2]
DIAMOND = ROOT / "emulation/topologies/diamond.py"
NOBODY = 65534

pytestmark = pytest.mark.openvswitch


@pytest.fixture
def scratch():
    """A short temporary folder, which also marks every process that inherits it."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


def start(scratch, *flags, python=(sys.executable,), environment=None, **options):
    command = [*python, "-m", "routefw", "emulate", DIAMOND, "--method", "ecmp", "--json", *flags]
    environment = {**os.environ, "TMPDIR": str(scratch), **(environment or {})}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, env=environment, cwd=scratch, stdout=pipe, stderr=pipe, text=True, **options
    )


def leftovers(scratch):
    found = list(scratch.iterdir())
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            marks = (process / "environ").read_bytes() + (process / "cmdline").read_bytes()
            found += [process] if bytes(scratch) in marks else []
    return found


def interfaces():
    return sorted(os.listdir("/sys/class/net"))


@pytest.mark.parametrize("backend", BACKENDS)
def test_two_runs_at_once_both_pass_and_leave_nothing(scratch, backend):
    before = interfaces()
    runs = [start(scratch, "--backend", backend) for _ in range(2)]
    for run in runs:
        output, errors = run.communicate()
        assert json.loads(output)["ok"], output + errors
    assert (leftovers(scratch), interfaces()) == ([], before)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("backend", BACKENDS)
def test_nothing_is_left_after_a_signal(scratch, backend, sent):
    before = interfaces()
    run = start(scratch, "--backend", backend, *["--fault", "controller"] * 20, process_group=0)
    wait_until(lambda: list(scratch.glob("*/s4.mgmt")), "the switches to start")
    wait_until(lambda: list(scratch.glob("*/grpc.sock")), "the controller to start")
    assert len(leftovers(scratch)) >= 5
    (os.killpg if sent == signal.SIGINT else os.kill)(run.pid, sent)
    assert "Traceback" not in run.communicate()[1]
    assert run.returncode != 0
    wait_until(lambda: not leftovers(scratch), "everything to go", 30)
    assert interfaces() == before


def test_an_unprivileged_user_gets_the_rootless_backend(scratch):
    options = {}
    if os.geteuid() == 0:
        os.chown(scratch, NOBODY, NOBODY)
        # The checkout and its interpreter may lie in root's home, so the user keeps the right to
        # read files, and no other.
        identity = f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"
        reading = "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"
        options = {
            "python": ["setpriv", *identity, *reading, sys.executable],
            "environment": {"HOME": "/nonexistent", "PATH": "/usr/bin:/bin"},
        }
    output, errors = start(scratch, **options).communicate()
    run = json.loads(output)
    assert (run["ok"], run.get("backend")) == (True, "rootless"), output + errors
    refused = start(scratch, "--backend", "mininet", **options)
    assert "needs root" in refused.communicate()[1]
    assert (refused.returncode, leftovers(scratch)) == (2, [])


def test_a_missing_open_vswitch_is_named(monkeypatch):
    monkeypatch.setattr("routefw_emulation.sandbox.search_path", lambda: "/nonexistent")
    with pytest.raises(MissingError, match=r"Open vSwitch .* not installed.*openvswitch-switch"):
        routefw.emulate(both_ways())


@pytest.mark.mininet
def test_hosts_ping_each_other_at_the_prompt(cli):
    done = cli("emulate", DIAMOND, "--shell", "--packets", 10, "--json", input="pingall\n")
    assert "0% dropped (2/2 received)" in done.stderr
    assert done.json["ok"]


OFCTL = "ovs-ofctl -O OpenFlow13"
PLANTED = {
    "a removed rule": ("delivery", f"{OFCTL} del-flows s2 mpls"),
    "a misdirected label": ("routes", f"{OFCTL} mod-flows s2 table=2,mpls,actions=in_port"),
    "a skewed share": (
        "shares",
        f"{OFCTL} dump-groups s1 | grep select | sed -E 's/weight:[0-9]+/weight:200/' "
        f"| {OFCTL} mod-group s1 -",
    ),
}


@pytest.mark.mininet
@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_exits_1_naming_the_trunk(cli, tmp_path, fault):
    check, command = PLANTED[fault]
    flags = "--method", "ecmp", "--shell", "--packets", 600
    (tmp_path / "one.csv").write_text("source,target,mbps\ns1,s4,1\n")
    done = cli(
        "emulate", DIAMOND, "--demands", "one.csv", *flags, input=f"sh {command}\n", status=1
    )
    assert re.search(f"{check} +trunk s1→s4", done.stdout)
    assert "trunk s1→s4" in done.stderr
