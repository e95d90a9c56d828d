"""The process that sends a load, each frame at its time.

Its arguments are two files. The first holds what ``Order`` describes. Into the second it writes
when it sent each frame. It prints the time from which the order's times count.
"""

import mmap
import os
import pickle
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from routefw_emulation.pacing import run_in_real_time
from routefw_emulation.traffic.frames import load_ending

_HOPELESS_S = 1.0


class Order(NamedTuple):
    """By flow, an open socket and the start of its frames; by frame, its time and its flow."""

    sockets: Sequence[int]
    starts: Sequence[bytes]
    due_s: Sequence[float]
    flows: Sequence[int]


def send(order: Order, sent_s: "memoryview[float]") -> None:
    """Give up when far behind: at real-time priority, going on would only hog the machine."""
    sockets, starts, clock = order.sockets, order.starts, time.monotonic
    zero_s = clock() - order.due_s[0]
    print(time.time() - order.due_s[0], flush=True)
    for serial, (due_s, flow) in enumerate(zip(order.due_s, order.flows, strict=True)):
        if (early_s := zero_s + due_s - clock()) > 0:
            time.sleep(early_s)
        elif early_s < -_HOPELESS_S:
            return
        sent_s[serial] = time.time()
        os.write(sockets[flow], starts[flow] + load_ending(serial))


def main() -> None:
    order = Order(*pickle.loads(Path(sys.argv[1]).read_bytes()))
    run_in_real_time()
    with Path(sys.argv[2]).open("r+b") as log:
        send(order, memoryview(mmap.mmap(log.fileno(), 0)).cast("d"))


if __name__ == "__main__":
    main()
