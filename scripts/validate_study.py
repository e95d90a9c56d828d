"""A study of every REPETITA sample must give the same rows however it is run.

``scripts/validate study`` runs this: on one worker, on two, on a Dask cluster, and killed half way
and then resumed. Only the solve times may differ.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from distributed import LocalCluster

from benchmarks import corpus

METHODS = ("shortest-path", "ecmp", "cspf", "min-max", "semi-oblivious")


def command(keep: Path, *flags: str) -> list[str]:
    methods = [word for method in METHODS for word in ("--method", method)]
    study = ["study", str(corpus() / "repetita"), *methods, *sys.argv[1:]]
    return [sys.executable, "-m", "routefw", *study, "--keep", str(keep), "--json", *flags]


def rows(way: str, keep: Path, *flags: str) -> list[dict[str, Any]]:
    start = time.monotonic()
    done = subprocess.run(command(keep, *flags), capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{way}: {done.stderr}")
    found = [row | {"solve_s": None} for row in json.loads(done.stdout)["rows"]]
    print(f"{way} ({time.monotonic() - start:.0f} s): {len(found):,} rows", flush=True)
    return found


def kill_after(runs: int, keep: Path) -> int:
    """Start the study, and kill it when so many runs are kept. Returns how many then are."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command(keep, "--workers", "2"), stdout=quiet, stderr=quiet) as process:
        while process.poll() is None and len(list(keep.glob("*.json"))) < runs:
            time.sleep(0.02)
        process.kill()
    return len(list(keep.glob("*.json")))


def main(folder: Path) -> None:
    expected = rows("one worker", folder / "one", "--workers", "1")
    others = {"two workers": rows("two workers", folder / "two", "--workers", "2")}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
        others["Dask"] = rows("Dask", folder / "dask", "--scheduler", cluster.scheduler_address)
    runs = len(list((folder / "one").glob("*.json")))
    if not 0 < (kept := kill_after(runs // 2, folder / "killed")) < runs:
        raise SystemExit(f"the kill came with {kept} of {runs} runs kept, and so shows nothing")
    others["resumed"] = rows(f"resumed with {kept} of {runs} runs kept", folder / "killed")
    if differing := [way for way, found in others.items() if found != expected]:
        raise SystemExit(f"other rows than on one worker: {', '.join(differing)}")
    print("the rows are the same")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
