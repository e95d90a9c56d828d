"""Reruns section 3 of the DMAR paper on networks A to E, and writes docs/dmar-rerun.md.

python -m benchmarks.dmar_paper [--size short|paper] [--workers N] [--keep FILE]
"""

import argparse
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import routefw
from routefw.simulation import Estimate

PAGE = Path(__file__).parent.parent / "docs" / "dmar-rerun.md"
METHODS = ("dar", "modr", "dmar")
MEAN, WORST, SPREAD = range(3)
COMPARABLE = 0.05


class Case(NamedTuple):
    network: str
    load: float
    runs: int
    warmup_min: int
    counted_min: int

    def at_paper_size(self) -> "Case":
        return self._replace(runs=5, warmup_min=4 * 60, counted_min=20 * 60)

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
    """The paper's two objectives, and the gap between the worst and the best service."""
    scenario = routefw.load(f"example:ten-node-{case.network}", load=case.load)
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
    mean, ci95 = Estimate.of(samples["dmar"][:, what] - samples[rival][:, what])
    return mean, ci95 or 0.0


def _lower(samples: Samples, rival: str, what: int) -> tuple[str, bool | None]:
    mean, ci95 = _difference(samples, rival, what)
    name = f"{('mean', 'worst', 'spread')[what]} against {rival}"
    return name, mean < 0 if abs(mean) > ci95 else None


def _near(samples: Samples, rival: str) -> tuple[str, bool | None]:
    mean, ci95 = _difference(samples, rival, MEAN)
    beyond = abs(mean) - COMPARABLE * samples[rival][:, MEAN].mean()
    return f"mean against {rival}", bool(beyond < 0) if abs(beyond) > ci95 else None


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


OVERLOADED = [Case(network, load, 5, 5, 30) for network in "ab" for load in (1.1, 1.2)]
NETWORK_D = [Case("d", load, 4, 30, 45) for load in (1, 1.1, 1.2)]
CLAIMS = [
    Claim(
        "One service, nominal load: DMAR is better than both",
        [Case(network, 1, 5, 5, 60) for network in "ab"],
        better,
    ),
    Claim("One service, overload: the three are comparable", OVERLOADED, comparable),
    Claim("…and DMAR's worst pair is under DAR's (3.1.1)", OVERLOADED, worst_under_dar),
    Claim(
        "One service, varying load, full mesh: DMAR is better",
        [Case("a-sine5", 1, 3, 5, 120), Case("a-sine10", 1, 3, 5, 120), Case("c", 1, 3, 5, 300)],
        better,
    ),
    Claim(
        "…nearly full mesh: a higher mean than DAR, and a lower worst pair",
        [Case("b-sine5", 1, 3, 5, 120), Case("b-sine10", 1, 3, 5, 120)],
        trades_mean_for_worst,
    ),
    Claim("Three services, steady load: DMAR is better", NETWORK_D, better),
    Claim("…and fairer (the figure is the spread)", NETWORK_D, fairer, (SPREAD,)),
    Claim("Three services, varying load: DMAR is better", [Case("e", 1, 3, 30, 240)], better),
]


def verdict(findings: Findings) -> str:
    """A claim fails if any part of it does, and holds only if every part does."""
    parts = list(findings)
    if failed := [name for name, holds in parts if holds is False]:
        return f"**fails**: {', '.join(failed)}"
    if undecided := [name for name, holds in parts if holds is None]:
        return f"undecided: {', '.join(undecided)}"
    return "holds"


def simulate_all(cases: set[Case], workers: int, keep: Path | None) -> dict[Case, Samples]:
    """Every run of every case. Those in the file ``keep`` are not run again."""
    done = json.loads(keep.read_text()) if keep and keep.exists() else {}
    runs = [
        (c, method, seed) for c in sorted(cases) for method in METHODS for seed in range(c.runs)
    ]
    missing = [run for run in runs if repr(run) not in done]
    with ProcessPoolExecutor(workers) as pool:
        results = pool.map(measure, *zip(*missing, strict=True))
        for (case, method, seed), result in zip(missing, results, strict=True):
            done[repr((case, method, seed))] = result
            print(f"{len(done)} of {len(runs)}: {case.name}, {method}, {result}", flush=True)
            if keep:
                keep.write_text(json.dumps(done))
    return {
        case: {
            method: np.array([done[repr((case, method, seed))] for seed in range(case.runs)])
            for method in METHODS
        }
        for case in cases
    }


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
            size = f"{case.runs} × ({case.warmup_min} + {case.counted_min})"
            cells = ["" if row else claim.text, case.name, size, *figures]
            yield f"| {' | '.join([*cells, verdict(claim.test(samples))])} |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.dmar_paper", description=__doc__)
    parser.add_argument("--size", choices=("short", "paper"), default="short")
    parser.add_argument("--workers", type=int, default=None, help="default: every core")
    parser.add_argument("--keep", type=Path, help="save each run here, and resume from it")
    arguments = parser.parse_args()
    claims = CLAIMS
    if arguments.size == "paper":
        claims = [c._replace(cases=[case.at_paper_size() for case in c.cases]) for c in claims]
    cases = {case for claim in claims for case in claim.cases}
    results = simulate_all(cases, arguments.workers, arguments.keep)
    lines = PAGE.read_text().splitlines()
    rows = [number for number, line in enumerate(lines) if line.startswith("|")]
    lines[rows[0] : rows[-1] + 1] = table(claims, results)
    PAGE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
