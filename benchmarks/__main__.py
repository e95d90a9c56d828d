"""Runs benchmarks and writes their rows into the docs."""

import argparse
import os
import platform
import re
from importlib import import_module
from pathlib import Path

from benchmarks import Row

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
HEADER = "| What | routefw | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|"


def main() -> None:
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--dry-run", action="store_true", help="print only; leave the docs alone")
    arguments = parser.parse_args()
    if strangers := set(arguments.names) - set(known):
        parser.error(f"no such benchmark: {', '.join(sorted(strangers))}")
    for name in arguments.names or known:
        module = import_module(f"benchmarks.bench_{name}")
        lines = []
        for row in module.run():
            lines.append(_line(row))
            print(lines[-1], flush=True)
        if not arguments.dry_run:
            method = (module.__doc__ or "").strip().replace("``", "`")
            _rewrite(
                name, "\n".join([method, "", HEADER, *lines, "", f"Measured on {_machine()}."])
            )


def _line(row: Row) -> str:
    met = {True: "yes", False: "**no**", None: ""}[row.met]
    return f"| {' | '.join([*row[:-1], met])} |"


def _machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    model = processor[1] if processor else platform.machine()
    gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{os.cpu_count()} cores of {model}, {gib:.0f} GiB, Python {platform.python_version()}"


def _rewrite(name: str, body: str) -> None:
    introduction, *parts = re.split(r"^## (.*)\n", PAGE.read_text(), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: body}
    texts = [f"## {title}\n\n{text.strip()}\n" for title, text in sorted(sections.items())]
    PAGE.write_text("\n".join([introduction.strip() + "\n", *texts]))


if __name__ == "__main__":
    main()
