"""`vpn-te` on Kdl with the gravity traffic of seed 7301, against the released code, d96df94.

Both use the default options, so the same gap, and must agree on both optima to 1e-6. Each is the
CPU time of one `routefw.plan`, in a process of its own. The old code comes from `git archive`.
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import Row, corpus

RELEASE, NETWORK = "d96df94", "nodelink-json/Kdl.json"
ROOT = Path(__file__).parent.parent
PLAN = """
import json, sys, time, routefw
routefw.plan(routefw.load("example:vpn"), "vpn-te")
scenario = routefw.load(sys.argv[1], demands="gravity", seed=7301)
start = time.process_time()
metrics = routefw.plan(scenario, "vpn-te", seed=7301).metrics
print(json.dumps([time.process_time() - start, metrics["lower_bound"], metrics["routing_cost"]]))
"""


def run() -> Iterator[Row]:
    seconds, *ours = _plan(ROOT)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "routefw"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        base, *theirs = _plan(Path(folder))
    if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(ours, theirs, strict=True)):
        raise AssertionError(f"the optima are now {ours}, but were {theirs}")
    times = f"{seconds:.1f} s", f"{base:.1f} s", f"{base / seconds:.1f}× faster"
    yield Row("Kdl: both stages", *times, "≥ 5× faster", base >= 5 * seconds)


def _plan(tree: Path) -> list[float]:
    """``python -c`` imports from its working folder first."""
    command = [sys.executable, "-c", PLAN, str(corpus() / NETWORK)]
    return list(json.loads(subprocess.check_output(command, cwd=tree)))
