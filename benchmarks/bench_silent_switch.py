"""The gap in a stream of packets when the first of three ways from A to D is cut.

In the baseline, ``shortest-path`` reroutes onto the second way. In the other rows a switch on that
way is silent, so the controller must find that out and take the third. ``status`` is asked 200
times while the link is down. Figures are medians of 11 trials in turn, on the dummy datapath.
"""

import time
from collections.abc import Iterator
from statistics import median

import routefw
from benchmarks import Row, median_seconds
from routefw import Demand, Network, Scenario
from routefw_emulation import Testbed
from routefw_emulation.checks.recovery import Watched, disturb
from routefw_emulation.sandbox import wait_until
from routefw_emulation.traffic.probing import Flow

CABLES = "AB", "BD", "AC", "CS", "SD", "AE", "EF", "FG", "GD"
SCENARIO = Scenario(Network.duplex((c[0], c[1], 100.0) for c in CABLES), [Demand("A", "D", 1.0)])
TRIALS = 11
SILENCES = {"silent for 2 s": 2.0, "silent from the moment of the cut": 0.0}


def run() -> Iterator[Row]:
    samples: dict[float | None, list[tuple[float, float]]] = {
        silent_s: [] for silent_s in (None, *SILENCES.values())
    }
    with Testbed(routefw.plan(SCENARIO, "shortest-path"), backend="rootless") as bed:
        bed.silence("S", silent=False)
        trial(bed, None)  # The worker loads the method.
        for _ in range(TRIALS):
            for silent_s, taken in samples.items():
                taken.append(trial(bed, silent_s))
    medians = {key: tuple(map(median, zip(*taken, strict=True))) for key, taken in samples.items()}
    for what, silent_s in SILENCES.items():
        yield row(f"Outage, with a switch {what}", medians[silent_s][0], medians[None][0], 3)
    yield row("`status`, with a switch silent", medians[2.0][1], medians[None][1], 1.25)


def trial(bed: Testbed, silent_s: float | None) -> tuple[float, float]:
    """The outage, and the time that ``status`` takes."""
    flow, events = bed.flow("A", "D"), bed.controller.events()
    if silent_s:
        bed.silence("S")
        time.sleep(silent_s)

    def cut() -> list[Flow]:
        bed.silence("S", silent=silent_s is not None)
        bed.fail("link:A,B")
        next(event for event in events if event.kind == "plan-updated")
        return [flow]

    outage_s = disturb(bed, "cut", [Watched("A→D", flow, hit=True)], cut).summary().recovery_s
    assert outage_s and len(bed.probe("A", "D").links) == (3 if silent_s is None else 4)
    status_s = median_seconds(bed.controller.status, 200)
    bed.silence("S", silent=False)
    bed.repair("link:A,B")
    wait_until(lambda: bed.controller.status().settled, "the switch to be taken back")
    bed.settle()
    return outage_s, status_s


def row(what: str, ours_s: float, baseline_s: float, most: float) -> Row:
    return Row(
        what,
        f"{ours_s * 1000:,.1f} ms",
        f"{baseline_s * 1000:,.1f} ms (none silent)",
        f"{ours_s / baseline_s:.2f}× as long",
        f"at most {most:g}×",
        ours_s <= most * baseline_s,
    )
