"""What the processes that must keep time share. They start often, so this imports little."""

import contextlib
import os
from collections.abc import Iterator

SWITCH_PRIORITY, CLOCK_PRIORITY = 5, 10
"""Real-time priorities. What keeps time does little, and goes before what forwards."""


@contextlib.contextmanager
def real_time(priority: int, thread: int = 0) -> Iterator[None]:
    """Run a thread ahead of every ordinary one, where that is allowed. By default, this one."""
    with contextlib.suppress(OSError):
        policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
        os.sched_setscheduler(thread, policy, os.sched_param(priority))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))
