"""Runs benchmarks, each in a process of its own, and writes their rows into the docs."""

import argparse
import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from benchmarks import page

FOLDER = Path(__file__).parent


def main() -> None:
    known = sorted(path.stem.removeprefix("bench_") for path in FOLDER.glob("bench_*.py"))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--dry-run", action="store_true", help="print only; leave the docs alone")
    parser.add_argument("--result", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if strangers := set(arguments.names) - set(known):
        parser.error(f"no such benchmark: {', '.join(sorted(strangers))}")
    if arguments.result:
        arguments.result.write_bytes(pickle.dumps(_measure(*arguments.names)))
        return

    problems = []
    for name in arguments.names or known:
        print(f"{name}:", flush=True)
        start = time.monotonic()
        try:
            result = _measure_apart(name)
        except subprocess.CalledProcessError as error:
            problems.append(f"failed: {name}, with status {error.returncode}; its old rows stay")
        else:
            missed = (row for row in result.rows if row.met is False)
            problems += [f"missed: {name} | {page.cells(row)}" for row in missed]
            if not arguments.dry_run:
                page.write({n: r for n, r in page.read().items() if n in known} | {name: result})
        print(f"{name} took {time.monotonic() - start:.0f} s\n", flush=True)
    print("\n".join(problems) or "Nothing failed, and every target is met.")
    sys.exit(bool(problems))


def _measure_apart(name: str) -> page.Result:
    """No benchmark inherits another's imports, caches or peak memory, or dies of its crash."""
    with tempfile.NamedTemporaryFile() as file:
        subprocess.run(
            [sys.executable, "-m", "benchmarks", name, "--result", file.name], check=True
        )
        result: page.Result = pickle.load(file)
        return result


def _measure(name: str) -> page.Result:
    module, rows = import_module(f"benchmarks.bench_{name}"), []
    for row in module.run():
        rows.append(row._replace(met=None if row.met is None else bool(row.met)))
        print(f"  {page.cells(row)}", flush=True)
    return page.Result(rows, (module.__doc__ or "").strip().replace("``", "`"), _machine())


def _machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    model = processor[1] if processor else platform.machine()
    gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{os.cpu_count()} cores of {model}, {gib:.0f} GiB, Python {platform.python_version()}"


if __name__ == "__main__":
    main()
