"""Runs the commands of the testbed page, and the code of the controller page, as written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.sandbox import wait_until
from tests.manual import blocks, exchanges, shows

ROOT = Path(__file__).parents[2]
TESTBED, CONTROLLER = ROOT / "docs/getting-started/testbed.md", ROOT / "docs/how-to/controller.md"

# When it fails, mn kills processes by name and deletes files in /tmp, so it gets its own of both.
CONFINED = (
    *("unshare", "--pid", "--fork", "--mount-proc", "--kill-child", "sh", "-ec"),
    'mount -t tmpfs none /tmp; mkdir -p "$0"; mount --no-canonicalize --bind . "$0"; exec "$@"',
)


def code(language, *pages):
    return "".join(text for page in pages for kind, _, text in blocks(page) if kind == language)


@pytest.mark.mininet
def test_hosts_of_the_stock_mn_ping_each_other_before_and_after_a_failure():
    convert, serve, mn = map(shlex.split, code("sh", TESTBED).replace("sudo ", "").splitlines())
    with OpenVSwitch("netdev") as ovs:
        sandbox, folder = ovs.sandbox, ovs.folder
        programs = [str(Path(sys.executable).parent), sandbox.environment["PATH"]]
        sandbox.environment.update(PATH=os.pathsep.join(programs), HOME=str(folder))
        assert sandbox.spawn(*convert, cwd=folder, log="convert.log").wait(120) == 0
        sandbox.spawn(*serve, cwd=folder, log="serve.log")
        wait_until(lambda: "serving" in (folder / "serve.log").read_text(), "the controller")
        prompt = sandbox.spawn(
            *CONFINED, folder, *mn, cwd=folder, stdin=subprocess.PIPE, log="mn.log"
        )

        def prompting():
            sandbox.require_alive(prompt, "mn", "mn.log")
            return "Starting CLI" in (folder / "mn.log").read_text()

        wait_until(prompting, "Mininet's prompt")
        for step, (command, shown) in enumerate(exchanges(code("console", TESTBED, CONTROLLER))):
            status = sandbox.spawn("routefw", *command, cwd=folder, log=f"{step}.log").wait(120)
            printed = (folder / f"{step}.log").read_text()
            assert status == 0, printed
            assert shows(shown, printed), printed
        example = code("python", CONTROLLER)
        sandbox.spawn(sys.executable, "-c", example, cwd=folder, log="example.log").wait(120)
        assert re.search(r"^True \[\d+, \d+\]", (folder / "example.log").read_text(), re.M)
        prompt.communicate(f"{code('mininet', TESTBED)}exit\n".encode(), 120)
        output = (folder / "mn.log").read_text()
        assert re.findall(r"(\d+) received", output) == ["3", "3"], output
        assert "link-down s1,s2" in (folder / "serve.log").read_text()
