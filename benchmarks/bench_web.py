"""Ten viewers of the live page, on 10,020 trunks: 334 VPNs on a ring of six switches.

Each viewer asks what the page asks, once a second, with a search of its own. *Admission* is the
median of `Admit` calls at random times, with and without them; they take turns, in blocks of 200.
The counters are being read throughout. *A screen* is the median time to a viewer's trunks.
"""

import multiprocessing
import random
import re
import statistics
import time
import urllib.request
from collections.abc import Iterator
from itertools import cycle
from multiprocessing.synchronize import Event

from benchmarks import Row
from benchmarks.bench_controller import (
    admission_rows,
    admission_times,
    controller_on,
    ring_plan,
    seconds,
    switches,
)

VPNS, VIEWERS = 334, 10


def fetch(address: str, path: str) -> bytes:
    with urllib.request.urlopen(f"http://{address}/{path}") as response:
        return bytes(response.read())


def screen(viewer: int) -> str:
    return f"trunks.json?sort=measured&order=descending&search=vpn-{viewer}"


def keep_viewing(address: str, wanted: Event) -> None:
    for viewer in cycle(range(VIEWERS)):
        wanted.wait()
        due = time.monotonic() + 1 / VIEWERS
        for path in ("overview.json", screen(viewer), "connections.json"):
            fetch(address, path)
        time.sleep(max(due - time.monotonic(), 0))


def run() -> Iterator[Row]:
    plan, rng = ring_plan(vpns=VPNS), random.Random(0)
    context = multiprocessing.get_context("forkserver")
    with (
        switches(plan.scenario) as (ovs, wiring),
        controller_on(ovs, wiring, plan.scenario, "--web", "0") as (client, _),
    ):
        client.apply(plan)
        (address,) = re.findall(r"web on ([\d.:]+)", (ovs.folder / "serve.log").read_text())
        fetch(address, screen(0))
        screen_s = statistics.median(seconds(lambda: fetch(address, screen(1))) for _ in range(15))
        wanted = context.Event()
        viewers = context.Process(target=keep_viewing, args=(address, wanted), daemon=True)
        viewers.start()

        def block() -> Iterator[float]:
            time.sleep(0.2)
            return admission_times(client, 200, rng)

        usual, watched = list[float](), list[float]()
        for _ in range(6):
            usual += block()
            wanted.set()
            watched += block()
            wanted.clear()
        if not viewers.is_alive():
            raise SystemExit("the viewers failed")
        viewers.terminate()
        viewers.join()
    yield from admission_rows(f"with {VIEWERS} viewers", watched, "no viewer", usual, 1.25)
    yield Row(
        f"A screen of {len(plan.trunks):,} trunks", f"{screen_s * 1000:.0f} ms", "", "", "", None
    )
