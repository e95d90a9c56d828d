"""Where the jobs of an experiment run: on the local cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeVar

from routefw._processes import Outcomes, Processes, Relay, with_messages, worker_count
from routefw.model import InputError, RoutefwError

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10
_CLOSE_TIMEOUT_S = 2
_LEAST_QUEUED = 256
"""Jobs that wait at the scheduler. The rest wait here, where they share their scenario."""
_DASK_LOGS = "client", "batched", "comm", "core", "protocol", "utils"

_log = logging.getLogger(__name__)


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many jobs can run at once."""

    def run(self, jobs: Sequence[Callable[[], T]]) -> Outcomes[T]:
        """Yield each job's position as it ends, with its result or the exception that ended it.

        Closing the generator stops the jobs that are left.
        """


@contextmanager
def open_workers(count: int | None, scheduler: str | None = None) -> Iterator[Workers]:
    """Local processes, by default one for each core, or else the workers of a Dask scheduler.

    With a ``count`` of 0, the jobs run in this process.
    """
    if scheduler is None:
        yield _ThisProcess() if count == 0 else Processes(worker_count(count))
        return
    if count is not None:
        raise InputError("give a number of local workers or a scheduler, not both")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'routefw[cluster]'") from None

    class Connection(Client):
        def __del__(self) -> None:
            """Dask would wait here for a client that never connected, and print a traceback."""

    with _without_dask_logs():
        try:
            client = Connection(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except Exception as error:  # Whatever else listens there can cause any error.
            known = isinstance(error, OSError | ValueError)
            cause = error if known else "something else listens there"
            raise InputError(f'no Dask scheduler answers at "{scheduler}": {cause}') from error
        try:
            yield _Cluster(client, scheduler)
        finally:
            with suppress(OSError):  # Its scheduler may be gone.
                client.close(timeout=_CLOSE_TIMEOUT_S)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each broken connection. Those that matter are raised here."""
    logs = [logging.getLogger(f"distributed.{name}") for name in _DASK_LOGS]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


class _ThisProcess:
    """Nothing to start and easy to debug, but a job that crashes takes everything with it."""

    count = 1

    def run(self, jobs: Sequence[Callable[[], T]]) -> Outcomes[T]:
        for position, job in enumerate(jobs):
            try:
                outcome: T | Exception = job()
            except RoutefwError as error:
                outcome = error
            except Exception as error:
                outcome = RoutefwError(f"it failed with {error!r}")
                outcome.__cause__ = error
            yield position, outcome


@dataclass(frozen=True)
class _Cluster:
    """The scheduler gives the job of a worker that dies to another."""

    client: Any
    address: str

    @property
    def count(self) -> int:
        with self._watching():
            return max(sum(self.client.nthreads().values()), 1)

    def run(self, jobs: Sequence[Callable[[], T]]) -> Outcomes[T]:
        waiting, relay = enumerate(jobs), Relay()
        running: dict[Any, int] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        most_running = max(_LEAST_QUEUED, 4 * self.count)
        with self._watching():
            if jobs and not self.client.nthreads():
                _log.warning("the scheduler has no workers yet; waiting for one")
        for _ in jobs:
            with self._watching():
                for position, job in islice(waiting, most_running - len(running)):
                    running[future := self.client.submit(with_messages, job, pure=False)] = position
                    future.add_done_callback(ended.put)
                future = self._next(ended)
                outcome = relay.outcome(future)
                if isinstance(outcome, Exception):
                    self._require_scheduler()
            yield running.pop(future), outcome

    def _next(self, ended: SimpleQueue[Any]) -> Any:
        while True:
            try:
                return ended.get(timeout=1)
            except Empty:
                self._require_scheduler()

    def _require_scheduler(self) -> None:
        stream = self.client.scheduler_comm
        if self.client.status != "running" or stream is None or stream.closed():
            raise ConnectionError("the connection was lost")

    @contextmanager
    def _watching(self) -> Iterator[None]:
        from distributed.client import ClosedClientError

        try:
            yield
        except (OSError, CancelledError, ClosedClientError) as error:
            raise RoutefwError(
                f'the Dask scheduler at "{self.address}" has stopped answering. Start it and run '
                "this again; the runs that were kept are not repeated"
            ) from error
