"""Waits that end when the client no longer wants the answer."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from routefw.controller.errors import AbandonedError

Wanted = Callable[[], bool]
"""False once the request's deadline has passed, or it was cancelled."""

POLL_S = 0.05
LONGEST_WAIT_S = 2e6
"""Over three weeks, and as long as every system call can wait."""


def always() -> bool:
    return True


def require_wanted(wanted: Wanted) -> None:
    if not wanted():
        raise AbandonedError("the request was cancelled, or its deadline passed")


@contextmanager
def holding(lock: threading.Lock, wanted: Wanted) -> Iterator[None]:
    """Hold a lock, unless the client gives up first."""
    while not lock.acquire(timeout=POLL_S):
        require_wanted(wanted)
    try:
        require_wanted(wanted)
        yield
    finally:
        lock.release()


@contextmanager
def released(lock: threading.Lock) -> Iterator[None]:
    """Let others have a lock that we hold."""
    lock.release()
    try:
        yield
    finally:
        lock.acquire()


def wait_for(condition: Callable[[], bool], seconds: float, wanted: Wanted = always) -> bool:
    """Whether a condition came true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        require_wanted(wanted)
        if not time.monotonic() < deadline:
            return False
        time.sleep(POLL_S / 5)
    return True
