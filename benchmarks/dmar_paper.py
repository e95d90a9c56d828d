"""Reruns section 3 of the DMAR paper on networks A to E, for docs/methods/dmar-rerun.md.

python -m benchmarks.dmar_paper [--size short|paper] [--cpu-minutes N] [--workers N] [--keep FILE]
"""

import argparse
import json
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

import routefw
from routefw.simulation import Estimate

PAGE = Path(__file__).parent.parent / "docs" / "methods" / "dmar-rerun.md"
METHODS = ("dar", "modr", "dmar")
MEAN, WORST, SPREAD, CPU_S = range(4)
COMPARABLE = 0.05
COUNTED_FROM_MIN = 4 * 60
"""The paper discards four hours. By then the sinusoids, in phase at first, have drifted apart."""
LOOKS = 5
"""A case starts with a few runs, which are doubled while it is undecided, at most four times."""
CONFIDENCE = 1 - 0.05 / LOOKS
"""Each look is another chance of a wrong verdict, so the five share the usual 5%."""


class Case(NamedTuple):
    network: str
    load: float
    warmup_min: int
    counted_min: int
    first_runs: int = 4
    parts: int = 1
    """The paper's window is cut into this many, which the runs take in turn."""

    def at_paper_size(self) -> "Case":
        counted_min = 60 * (7 if self.network in ("c", "e") else 20)
        return Case(self.network, self.load, COUNTED_FROM_MIN, counted_min, first_runs=5)

    @property
    def name(self) -> str:
        letter, _, ripple = self.network.partition("-sine")
        details = f", ±{ripple}%" if ripple else f", load {self.load}" if self.load != 1 else ""
        return letter.upper() + details


Samples = dict[str, np.ndarray]
"""For each method, an array [run, measure]. Equal runs had equal arrivals."""
Findings = Iterator[tuple[str, bool | None]]
"""Each part of a claim, and whether it holds; ``None`` if the interval allows both."""


def measure(case: Case, method: str, seed: int) -> list[float]:
    """The paper's two objectives, the gap between the worst and the best service, and the cost."""
    started_s = time.process_time()
    return [*_blocking(case, method, seed), time.process_time() - started_s]


def scenario_of(case: Case, seed: int) -> routefw.Scenario:
    """The example, its sinusoids moved on to the part of the paper's window that a run counts."""
    scenario = routefw.load(f"example:ten-node-{case.network}", load=case.load)
    skipped_s = 60 * (COUNTED_FROM_MIN + seed % case.parts * case.counted_min - case.warmup_min)

    def later(demand: routefw.Demand) -> routefw.Demand:
        if (wave := demand.profile) is None:
            return demand
        phase = wave.phase_degrees + 360 * skipped_s / wave.period_s
        return replace(demand, profile=replace(wave, phase_degrees=phase))

    return replace(scenario, demands=tuple(map(later, scenario.demands)))


def _blocking(case: Case, method: str, seed: int) -> list[float]:
    scenario = scenario_of(case, seed)
    result = routefw.simulate(
        scenario,
        method,
        warmup_s=60 * case.warmup_min,
        duration_s=60 * case.counted_min,
        replications=1,
        seed=seed,
        workers=1,
    )
    if len(result.services) > 1:
        blocking = [service.blocking.mean for service in result.services.values()]
        return [result.bandwidth_denial.mean, max(blocking), max(blocking) - min(blocking)]
    periods = result.intervals if scenario.demands[0].profile else [result]
    worst = np.mean([period.max_pair_blocking.mean for period in periods])
    return [result.blocking.mean, float(worst), 0.0]


def _difference(samples: Samples, rival: str, what: int) -> tuple[float, float]:
    """The mean of the paired differences, and half the width of its interval."""
    paired = samples["dmar"][:, what] - samples[rival][:, what]
    quantile = stdtrit(len(paired) - 1, (1 + CONFIDENCE) / 2)
    return float(paired.mean()), float(quantile * paired.std(ddof=1) / math.sqrt(len(paired)))


def _lower(samples: Samples, rival: str, what: int) -> tuple[str, bool | None]:
    mean, margin = _difference(samples, rival, what)
    name = f"{('mean', 'worst', 'spread')[what]} against {rival}"
    return name, mean < 0 if abs(mean) > margin else None


def _near(samples: Samples, rival: str) -> tuple[str, bool | None]:
    mean, margin = _difference(samples, rival, MEAN)
    beyond = abs(mean) - COMPARABLE * samples[rival][:, MEAN].mean()
    return f"mean against {rival}", bool(beyond < 0) if abs(beyond) > margin else None


def better(samples: Samples) -> Findings:
    for rival in ("dar", "modr"):
        yield _lower(samples, rival, MEAN)
        yield _lower(samples, rival, WORST)


def comparable(samples: Samples) -> Findings:
    yield _near(samples, "dar")
    yield _near(samples, "modr")


def worst_under_dar(samples: Samples) -> Findings:
    yield _lower(samples, "dar", WORST)


def trades_mean_for_worst(samples: Samples) -> Findings:
    name, lower = _lower(samples, "dar", MEAN)
    yield f"higher {name}", None if lower is None else not lower
    yield _lower(samples, "dar", WORST)


def fairer(samples: Samples) -> Findings:
    yield _lower(samples, "dar", SPREAD)
    yield _lower(samples, "modr", SPREAD)


class Claim(NamedTuple):
    text: str
    cases: list[Case]
    test: Callable[[Samples], Findings]
    shown: tuple[int, ...] = (MEAN, WORST)


OVERLOADED = [Case(network, load, 5, 120) for network in "ab" for load in (1.1, 1.2)]
NETWORK_D = [Case("d", load, 60, 120) for load in (1.2, 1.1, 1)]
CLAIMS = [
    Claim(
        "One service, nominal load: DMAR is better than both",
        [Case(network, 1, 5, 120) for network in "ab"],
        better,
    ),
    Claim("One service, overload: the three are comparable", OVERLOADED, comparable),
    Claim("…and DMAR's worst pair is under DAR's (3.1.1)", OVERLOADED, worst_under_dar),
    Claim(
        "One service, varying load, full mesh: DMAR is better",
        [Case("a-sine5", 1, 5, 300, parts=4), Case("a-sine10", 1, 5, 1200), Case("c", 1, 5, 420)],
        better,
    ),
    Claim(
        "…nearly full mesh: a higher mean than DAR, and a lower worst pair",
        [Case("b-sine5", 1, 5, 300, parts=4), Case("b-sine10", 1, 5, 300, parts=4)],
        trades_mean_for_worst,
    ),
    Claim("Three services, steady load: DMAR is better", NETWORK_D, better),
    Claim("…and fairer (the figure is the spread)", NETWORK_D, fairer, (SPREAD,)),
    Claim("Three services, varying load: DMAR is better", [Case("e", 1, 60, 105, parts=4)], better),
]


def verdict(findings: Findings) -> str:
    """A claim fails if any part of it does, and holds only if every part does."""
    parts = list(findings)
    if failed := [name for name, holds in parts if holds is False]:
        return f"**fails**: {', '.join(failed)}"
    if undecided := [name for name, holds in parts if holds is None]:
        return f"undecided: {', '.join(undecided)}"
    return "holds"


class Runs:
    """Simulates what is asked for, except for the runs that the file ``keep`` already holds."""

    def __init__(self, workers: int | None, keep: Path | None) -> None:
        self._map = map if workers == 1 else ProcessPoolExecutor(workers).map
        self._keep = keep
        self._done = json.loads(keep.read_text()) if keep and keep.exists() else {}

    def samples(self, case: Case, count: int) -> Samples:
        runs = [(case, method, seed) for seed in range(count) for method in METHODS]
        missing = [run for run in runs if repr(run) not in self._done]
        results = self._map(measure, *zip(*missing, strict=True)) if missing else ()
        for run, result in zip(missing, results, strict=True):
            self._done[repr(run)] = result
            print(f"{case.name}, {run[1]}, seed {run[2]}: {result}", flush=True)
            if self._keep:
                draft = self._keep.with_name(self._keep.name + ".new")
                draft.write_text(json.dumps(self._done))
                draft.replace(self._keep)
        return {
            method: np.array([self._done[repr((case, method, seed))] for seed in range(count)])
            for method in METHODS
        }


def cpu_s(samples: Samples) -> float:
    return float(sum(runs[:, CPU_S].sum() for runs in samples.values()))


def simulate_all(claims: list[Claim], runs: Runs, budget_s: float) -> dict[Case, Samples]:
    """Run every case, and then double the cheapest undecided one for as long as the time lasts."""
    cases = dict.fromkeys(case for claim in claims for case in claim.cases)
    results = {case: runs.samples(case, case.first_runs) for case in cases}
    while True:
        left_s = budget_s - sum(map(cpu_s, results.values()))
        undecided = [
            case
            for claim in claims
            for case in claim.cases
            if verdict(claim.test(results[case])).startswith("undecided")
            and len(results[case]["dar"]) < case.first_runs * 2 ** (LOOKS - 1)
            and cpu_s(results[case]) <= left_s
        ]
        if not undecided:
            return results
        case = min(undecided, key=lambda each: cpu_s(results[each]))
        results[case] = runs.samples(case, 2 * len(results[case]["dar"]))


def table(claims: list[Claim], results: dict[Case, Samples]) -> Iterator[str]:
    yield "| Claim | Network | Runs × minutes | dar, % | modr, % | dmar, % | Verdict |"
    yield "|---|---|---|---|---|---|---|"
    for claim in claims:
        for row, case in enumerate(claim.cases):
            samples = results[case]
            figures = [
                "<br>".join(
                    str(Estimate.of(100 * samples[method][:, what])) for what in claim.shown
                )
                for method in METHODS
            ]
            size = f"{len(samples['dar'])} × ({case.warmup_min} + {case.counted_min})"
            cells = ["" if row else claim.text, case.name, size, *figures]
            yield f"| {' | '.join([*cells, verdict(claim.test(samples))])} |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.dmar_paper", description=__doc__)
    parser.add_argument("--size", choices=("short", "paper"), default="short")
    parser.add_argument("--cpu-minutes", type=float, default=60, help="add runs up to this total")
    parser.add_argument("--workers", type=int, default=None, help="default: every core")
    parser.add_argument("--keep", type=Path, help="save each run here, and resume from it")
    arguments = parser.parse_args()
    claims = CLAIMS
    if arguments.size == "paper":
        claims = [c._replace(cases=[case.at_paper_size() for case in c.cases]) for c in claims]
    runs = Runs(arguments.workers, arguments.keep)
    results = simulate_all(claims, runs, 60 * arguments.cpu_minutes)
    print(f"{sum(map(cpu_s, results.values())) / 60:.0f} CPU-minutes in all")
    lines = PAGE.read_text().splitlines()
    first = next(number for number, line in enumerate(lines) if line.startswith("| Claim"))
    lines[first : lines.index("", first)] = table(claims, results)
    PAGE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
