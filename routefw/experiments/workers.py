"""Where the jobs of an experiment run: on the local cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from routefw._processes import Outcomes, Processes, Relay, with_messages, worker_count
from routefw.model import InputError

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10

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
    """Local processes, by default one for each core, or else the workers of a Dask scheduler."""
    if scheduler is None:
        yield Processes(worker_count(count))
        return
    if count is not None:
        raise InputError("give a number of local workers or a scheduler, not both")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'routefw[cluster]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f'no Dask scheduler answers at "{scheduler}": {error}') from error
    with client:
        yield _Cluster(client)


@dataclass(frozen=True)
class _Cluster:
    """The scheduler gives the job of a worker that dies to another."""

    client: Any

    @property
    def count(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def run(self, jobs: Sequence[Callable[[], T]]) -> Outcomes[T]:
        from distributed import as_completed

        if not self.client.nthreads():
            _log.warning("the scheduler has no workers yet; waiting for one")
        relay = Relay()
        futures = {
            self.client.submit(with_messages, job, pure=False): position
            for position, job in enumerate(jobs)
        }
        for future in as_completed(futures, loop=self.client.loop):
            yield futures.pop(future), relay.outcome(future)
