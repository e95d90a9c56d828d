"""What the processes that keep a load's time share. It imports little, so that they start fast."""

import contextlib
import os

_PRIORITY = 10


def run_in_real_time() -> None:
    """Put this process ahead of every ordinary one, where that is allowed.

    It must sleep much of the time. The kernel stops one that never does, such as a busy switch, for
    50 ms of every second.
    """
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_PRIORITY))
