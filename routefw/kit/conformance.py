"""The conformance suite, which the built-in methods pass too."""

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

import cloudpickle

import routefw
from routefw.kit.cases import conformance_cases
from routefw.model import RoutefwError, Table
from routefw.model.result import Displayed
from routefw.routing import BoundMethod, Method, MethodLike, find_method


@dataclass(frozen=True)
class Check:
    """``detail`` says why it failed; or, if it is ``ok``, why it was skipped."""

    name: str
    ok: bool
    detail: str = ""

    @property
    def _result(self) -> str:
        return "FAIL" if not self.ok else "skipped" if self.detail else "pass"


@dataclass(frozen=True)
class Conformance(Displayed):
    """How a method fared in each case."""

    method: str
    checks: Sequence[Check]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.ok]

    @property
    def ok(self) -> bool:
        return not self.failures

    def to_json(self) -> dict[str, Any]:
        return {"ok": self.ok, "method": self.method, "checks": list(self.rows())}

    def rows(self) -> Iterator[Mapping[str, Any]]:
        return map(asdict, self.checks)

    def tables(self) -> list[Table]:
        rows = [(check.name, check._result, check.detail) for check in self.checks]
        counts = Counter(check._result for check in self.checks)
        verdict = f"{counts['pass']} of {counts['pass'] + counts['FAIL']} checks passed."
        return [Table(f"Conformance of {self.method}", ("Case", "Result", "Why"), rows, verdict)]


def check_plugin(
    method: MethodLike,
    *,
    options: Mapping[str, Any] | None = None,
    packets: bool = False,
    timeout_s: float = 300.0,
) -> Conformance:
    """Check that a method keeps the contract on awkward networks.

    In each case it must give a valid plan, decisions and updates, leave its inputs alone, and
    do the same again in another process. It must carry and admit light traffic, keep off failed
    links, report true bounds, and do as it declares. ``packets`` also emulates one case. A method
    that hangs is stopped after ``timeout_s``.
    """
    found, settings = find_method(method), dict(options or {})
    BoundMethod(found, settings)
    promises = {"OBLIVIOUS": found.oblivious, "IGNORES_LOAD": found.ignores_load}
    names = [*conformance_cases(), *(name for name, made in promises.items() if made)]
    # Each run audits half of the cases.
    even, odd = ([(name, n % 2 == half) for n, name in enumerate(names)] for half in (0, 1))
    # The second run differs in all that a seed does not fix: string hashes, and what ran before.
    with ThreadPoolExecutor() as pool:
        first = pool.submit(_trial, found, settings, even, 1, timeout_s)
        second = pool.submit(_trial, found, settings, odd[::-1], 2, timeout_s)
        checks = [_judge(name, first.result(), second.result()) for name in names]
    if packets and all(check.ok for check in checks):
        checks.append(_with_packets(found, settings))
    return Conformance(found.name, checks)


def _trial(
    method: Method,
    options: Mapping[str, Any],
    cases: list[tuple[str, bool]],
    hash_seed: int,
    timeout_s: float,
) -> dict[str, dict[str, str]]:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "routefw.kit.trial"],
            input=cloudpickle.dumps((method, options, cases)),
            capture_output=True,
            timeout=timeout_s,
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed)},
        )
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        output, ending = (
            done.stdout,
            f"its process ended with status {done.returncode} {last_words}",
        )
    except subprocess.TimeoutExpired as late:
        output, ending = late.stdout or b"", f"it was still running after {timeout_s:g} s"
    results = [*map(json.loads, output.splitlines()), {"problem": ending.strip()}]
    return dict(zip(dict(cases), results, strict=False))


def _judge(name: str, *trials: Mapping[str, Mapping[str, str]]) -> Check:
    results = [trial[name] for trial in trials if name in trial]
    for result in results:
        if "problem" in result:
            return Check(name, False, result["problem"])
    if len(results) < len(trials):
        return Check(name, False, "not run, because another case hung or crashed")
    if "skipped" in results[0]:
        return Check(name, True, results[0]["skipped"])
    for part, differs in (("plan", "another plan"), ("decisions", "other decisions or updates")):
        if results[0][part] != results[1][part]:
            advice = "draw only from `rng`, keep state only in `memory`, and sort sets before use"
            return Check(name, False, f"the same seed gave {differs}; {advice}")
    return Check(name, True)


def _with_packets(method: Method, options: Mapping[str, Any]) -> Check:
    try:
        plan = routefw.plan(conformance_cases()["a small mesh"], method, options=options)
        result = routefw.emulate(plan).to_json()
    except RoutefwError as error:
        return Check("real packets", False, str(error))
    failed = [check for check in result["checks"] if check["ok"] is False]
    detail = "; ".join(
        f"{c['name']}: expected {c['expected']}, got {c['measured']}" for c in failed
    )
    return Check("real packets", result["ok"], detail)
