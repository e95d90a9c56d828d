"""Keeps the rest of the machine from holding up a load. Where that is not allowed, nothing is done.

The processes that keep time import this, so it imports little.
"""

import contextlib
import ctypes
import os
import struct
from collections.abc import Iterator

_PRIORITY = 10
_SYS_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_SCHED_DEADLINE, _RESET_ON_FORK = 6, 1
_RUNTIME_NS, _PERIOD_NS = 1_700_000, 2_000_000


def run_in_real_time() -> None:
    """Put this process, which must sleep much of the time, ahead of every ordinary one."""
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_PRIORITY))


@contextlib.contextmanager
def reserved_core(thread: int) -> Iterator[None]:
    """Promise a thread most of one core, in short slices.

    A busy switch never sleeps. In real time the kernel would stop it for 50 ms of every second.
    """
    if number := _SYS_SCHED_SETATTR.get(os.uname().machine):
        times_ns = _RUNTIME_NS, _PERIOD_NS, _PERIOD_NS
        attributes = struct.pack("IIQ8xQQQ", 48, _SCHED_DEADLINE, _RESET_ON_FORK, *times_ns)
        ctypes.CDLL(None).syscall(number, thread, attributes, 0)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))
