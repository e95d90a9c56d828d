"""Runs independent jobs on the local cores, and brings back what they log."""

import atexit
import gc
import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import loky

from routefw.model import InputError, RoutefwError

T = TypeVar("T")
Outcomes = Generator[tuple[int, T | Exception], None, None]

_THREAD_COUNTS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's 700, a worker spends a tenth of its start searching its imports for garbage."""

_log = logging.getLogger(__name__)


def worker_count(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise InputError(f"the number of workers must be 1 or more, not {asked}")
    return asked or loky.cpu_count()


@dataclass(frozen=True)
class Processes:
    """Each worker is a pool of its own, so that a job that kills its process harms no other.

    loky starts a worker without importing ``__main__`` again, and can send it code that was
    defined there. Scripts therefore need no guard, and notebooks work.
    """

    count: int

    def run(self, jobs: Sequence[Callable[[], T]]) -> Outcomes[T]:
        waiting = deque(enumerate(jobs))
        running: dict[Future[Any], tuple[int, Any]] = {}
        pools = [_new_pool() for _ in range(min(self.count, len(jobs)))]
        idle, relay = pools.copy(), Relay()
        try:
            while waiting or running:
                while waiting and idle:
                    (position, job), pool = waiting.popleft(), idle.pop()
                    running[pool.submit(with_messages, job)] = position, pool
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    position, pool = running.pop(future)
                    if isinstance(future.exception(), BrokenExecutor):
                        pools.append(pool := _new_pool())
                    idle.append(pool)
                    yield position, relay.outcome(future)
        finally:
            for pool in pools:
                pool.shutdown(kill_workers=pool not in idle)


def _new_pool() -> Any:
    # There is a worker for each core, so a library's own threads would only get in the way.
    threads = {name: os.environ.get(name, "1") for name in _THREAD_COUNTS}
    return loky.ProcessPoolExecutor(
        1, initializer=_become_worker, initargs=(os.getpid(),), env=threads
    )


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the parent ends its workers.
    os.dup2(2, 1)  # What a plugin prints must not mix with the parent's JSON.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Collecting numba's objects would hold up the exit.
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so each watches it."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def with_messages(job: Callable[[], T]) -> tuple[T, list[tuple[int, str]]]:
    """Run a job in a worker, and bring back what it logged."""
    messages: list[tuple[int, str]] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append((record.levelno, record.getMessage()))

    log, collector = logging.getLogger("routefw"), Collector()
    log.setLevel(logging.INFO)
    log.addHandler(collector)
    try:
        return job(), messages
    finally:
        log.removeHandler(collector)


class Relay:
    """Unpacks what ``with_messages`` returned, and logs each message the first time it comes."""

    def __init__(self) -> None:
        self._said: set[tuple[int, str]] = set()

    def outcome(self, future: Any) -> Any:
        try:
            result, messages = future.result()
        except BrokenExecutor:
            return RoutefwError("the worker process died: it crashed, or ran out of memory")
        except RoutefwError as error:
            return error
        except Exception as error:
            failure = RoutefwError(f"a worker failed with {error!r}")
            failure.__cause__ = error
            return failure
        for level, text in messages:
            if (level, text) not in self._said:
                self._said.add((level, text))
                _log.log(level, "%s", text)
        return result
