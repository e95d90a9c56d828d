"""Reads and writes docs/benchmarks.md: one table of results, and then how each was measured."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks import Row

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
_RESULTS, _METHODS = "\n## Results\n", "\n## Methods\n"
_HEADER = "| Benchmark | What | Target | routefw | Baseline | Ratio | Met |\n" + "|---" * 7 + "|"
_MET = {True: "yes", False: "**no**", None: ""}


class Result(NamedTuple):
    rows: list[Row]
    method: str
    machine: str


def cells(row: Row) -> str:
    texts = row.what, row.target, row.ours, row.baseline, row.ratio, _MET[row.met]
    return " | ".join(" ".join(text.split()).replace("|", r"\|") for text in texts)


def read() -> dict[str, Result]:
    table, methods = PAGE.read_text().split(_RESULTS)[1].split(_METHODS)
    usual, exceptions = "", {}
    for names, machine in re.findall(r"^(.*) measured on (.*)\.$", table, re.M):
        usual = usual or machine
        exceptions |= dict.fromkeys(re.findall(r"`(\w+)`", names), machine)
    results = {
        name: Result([], method.strip(), exceptions.get(name, usual))
        for name, method in re.findall(r"^### (\w+)\n(.*?)(?=^### |\Z)", methods, re.M | re.S)
    }
    for name, line in re.findall(r"^\| \[(\w+)\]\(#\w+\) \|(.*)\|$", table, re.M):
        texts = (text.strip().replace(r"\|", "|") for text in re.split(r"(?<!\\)\|", line))
        what, target, ours, baseline, ratio, met = texts
        row = Row(what, ours, baseline, ratio, target, met == _MET[True] if met else None)
        results[name].rows.append(row)
    return results


def write(results: dict[str, Result]) -> None:
    """Replace all but the page's introduction."""
    results = dict(sorted(results.items()))
    rows = [(name, row) for name, result in results.items() for row in result.rows]
    met = Counter(row.met for _, row in rows)
    parts = [
        PAGE.read_text().split(_RESULTS)[0] + _RESULTS.rstrip(),
        "\n".join(_machines(results)),
        f"{met[True]} of {met[True] + met[False]} targets are met.",
        "\n".join([_HEADER, *(f"| [{name}](#{name}) | {cells(row)} |" for name, row in rows)]),
        _METHODS.strip(),
        *(f"### {name}\n\n{result.method}" for name, result in results.items()),
    ]
    PAGE.write_text("\n\n".join(parts) + "\n")


def _machines(results: dict[str, Result]) -> list[str]:
    usual, *others = (m for m, _ in Counter(r.machine for r in results.values()).most_common())
    lines = [f"The figures were measured on {usual}."]
    for machine in others:
        names = ", ".join(f"`{name}`" for name in results if results[name].machine == machine)
        lines.append(f"Those of {names} were measured on {machine}.")
    return lines
