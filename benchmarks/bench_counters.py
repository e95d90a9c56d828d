"""Reading the counters of 10,020 trunks: 334 VPNs on a ring of six switches, dummy datapath.

*Reading* is a whole `GetTraffic` call, to the client's last row. The baseline runs
`ovs-ofctl dump-flows` on each switch's ingress table alone. They take turns; the median of 15.

*Admission* is the median of `Admit` calls at random times while another process has the counters
read without a pause, against that of calls with no reading. They take turns, in blocks of 50.
"""

import multiprocessing
import random
import statistics
import time
from collections.abc import Iterator
from multiprocessing.synchronize import Event, Lock

from benchmarks import Row
from benchmarks.bench_controller import (
    admission_rows,
    admission_times,
    controller_on,
    ring_plan,
    seconds,
    switches,
)
from routefw.api import Client

VPNS = 334


def run() -> Iterator[Row]:
    plan = ring_plan(vpns=VPNS)
    with (
        switches(plan.scenario) as (ovs, wiring),
        controller_on(ovs, wiring, plan.scenario) as started,
    ):
        client, _ = started
        client.apply(plan)

        def read() -> None:
            if len(client.traffic(0).demands) != len(plan.trunks):
                raise SystemExit("some trunks were not read")

        def dump() -> None:
            for bridge in wiring.dpids:
                ovs.ofctl("dump-flows", bridge, "table=1")

        turns = [(seconds(read), seconds(dump)) for _ in range(15)]
        ours_s, baseline_s = map(statistics.median, zip(*turns, strict=True))
        yield Row(
            f"Read the counters of {len(plan.trunks):,} trunks",
            f"{ours_s * 1000:.0f} ms",
            f"{baseline_s * 1000:.0f} ms (ovs-ofctl dump-flows)",
            f"{ours_s / baseline_s:.2f}× as long",
            "at most 2×",
            ours_s <= 2 * baseline_s,
        )
        yield from admission(client)


def keep_reading(address: str, wanted: Event, busy: Lock) -> None:
    with Client(address) as client:
        while wanted.wait():
            with busy:
                client.traffic(0)


def admission(client: Client) -> Iterator[Row]:
    context, rng = multiprocessing.get_context("forkserver"), random.Random(0)
    wanted, busy = context.Event(), context.Lock()
    reader = context.Process(target=keep_reading, args=(client.address, wanted, busy), daemon=True)
    reader.start()

    usual, meanwhile = list[float](), list[float]()
    for _ in range(10):
        with busy:
            usual += admission_times(client, 50, rng)
        wanted.set()
        while busy.acquire(block=False):
            busy.release()
            time.sleep(0.01)
        meanwhile += admission_times(client, 50, rng)
        wanted.clear()
    reader.terminate()
    reader.join()
    yield from admission_rows("while they are read", meanwhile, "no reading", usual, 2)
