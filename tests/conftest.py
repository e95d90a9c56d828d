"""Fixtures that every test may use, and the rule for what the machine lacks."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings

from tests.launcher import Launcher

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that some tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

PROGRAMS = {
    "openvswitch": ("ovs-vswitchd", "ovsdb-server", "ovs-ofctl"),
    "mininet": ("ovs-vswitchd", "mnexec", "ethtool", "ip", "tc"),
    "frr": ("vtysh", "/usr/lib/frr/zebra", "ethtool", "ip", "tc"),
    "tshark": ("tshark",),
    "browser": ("chromium",),
}


def missing(reason):
    """In CI everything must run; elsewhere the test is skipped with the reason."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
    for marker in item.iter_markers():
        for program in PROGRAMS.get(marker.name, ()):
            if not shutil.which(program, path=path):
                missing(f"{program} is not installed")
        if marker.name in ("mininet", "frr") and os.geteuid() != 0:
            missing(f"{marker.name} needs root")


@pytest.fixture(scope="session")
def corpus():
    """The folder of public sample files."""
    folder = os.environ.get("ROUTEFW_CORPUS")
    if not folder or not Path(folder).is_dir():
        missing("ROUTEFW_CORPUS does not name the folder of sample files")
    return Path(folder).resolve()


class Finished(subprocess.CompletedProcess):
    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture(scope="session")
def python():
    """Run Python with some arguments, in a process of its own that starts quickly."""
    with closing(Launcher()) as launcher:
        yield launcher.run


@pytest.fixture
def cli(tmp_path, python):
    """Run the real command in a scratch folder. Checks the exit status, and for tracebacks."""

    def run(*arguments, status=0, timeout=300, **options):
        options.setdefault("cwd", tmp_path)
        done = python(["-m", "routefw", *arguments], timeout=timeout, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        assert "bug in routefw" not in done.stderr, done.stderr
        return Finished(done.args, done.returncode, done.stdout, done.stderr)

    return run
