"""A single-file method that notes what it does, and ways to watch its processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from routefw import compare
from routefw.routing import use_plugin
from tests.simulation.cases import triangle

PROBE = '''
"""Direct routes. Notes each plan that it begins, and misbehaves on request."""
import os, pathlib, signal, time
from routefw import MethodOptions, Plan, Route, hookimpl

class Options(MethodOptions):
    notes: str
    act: str = "well"

@hookimpl
def compute_plan(scenario, options):
    notes = pathlib.Path(options.notes)
    first_time = options.act not in notes.read_text()
    with notes.open("a") as file:
        print(options.act, os.getpid(), file=file)
    print("a plugin that prints")
    if options.act == "raise":
        raise ValueError("as asked")
    if options.act == "die" or (options.act == "die-once" and first_time):
        os.kill(os.getpid(), signal.SIGKILL)
    if options.act == "hang-once" and first_time:
        time.sleep(300)
    def direct(demand):
        links = scenario.network.out_links[demand.source]
        return [Route([link.id]) for link in links if link.target == demand.target]
    return Plan.from_routes(scenario, direct)
'''


class Probe:
    def __init__(self, folder):
        self.file, self.notes = folder / "probe.py", folder / "notes"
        self.file.write_text(PROBE)
        self.notes.touch()
        self.options = {"notes": str(self.notes)}

    def compare(self, *acts, **arguments):
        methods, sweep = [use_plugin(self.file)], {"act": acts}
        arguments = {"simulate": False, "workers": 0, **arguments}
        return compare(triangle(), methods, sweep=sweep, options=self.options, **arguments)

    @property
    def acts(self):
        return self.notes.read_text().split()[::2]

    @property
    def processes(self):
        return set(map(int, self.notes.read_text().split()[1::2]))


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def interrupt(arguments, folder, blow, when):
    """Start the command, and signal it once a condition holds: Ctrl-C reaches its workers too."""
    with subprocess.Popen(
        [sys.executable, "-m", "routefw", *map(str, arguments)],
        cwd=folder,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(when)
            (os.killpg if blow == signal.SIGINT else os.kill)(process.pid, blow)
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
