"""Waits that end when the client no longer wants the answer."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from routefw.controller.errors import AbandonedError

T = TypeVar("T")

Wanted = Callable[[], bool]
"""False once the request's deadline has passed, or it was cancelled."""

POLL_S = 0.05
LONGEST_WAIT_S = 2e6
"""Over three weeks, and as long as every system call can wait."""


_ITEMS_A_TURN = 64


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


def pause(seconds: float, wanted: Wanted) -> None:
    deadline = time.monotonic() + seconds
    while (left_s := deadline - time.monotonic()) > 0:
        require_wanted(wanted)
        time.sleep(min(left_s, POLL_S))


def in_turns(items: Iterable[T]) -> Iterator[T]:
    """For a long loop. Python would keep another thread waiting for 5 ms at a time."""
    rest = iter(items)
    while batch := list(islice(rest, _ITEMS_A_TURN)):
        yield from batch
        time.sleep(0)
