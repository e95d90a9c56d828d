"""Threads that repeat some work until the controller stops."""

import logging
import threading
from collections.abc import Callable

from routefw.controller.waiting import LONGEST_WAIT_S
from routefw.model import RoutefwError

_log = logging.getLogger(__name__)

TICK_S = 0.1
RETRY_S = 2.0


class Background:
    """Each kind of work has its own thread, so that none waits for another."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def repeat(self, work: Callable[[], object], pause_s: float) -> None:
        def loop() -> None:
            while not self.stopping.wait(min(pause_s, LONGEST_WAIT_S)):
                try:
                    work()
                except RoutefwError as error:
                    _log.debug("background work failed, and has said so: %s", error)
                    self.stopping.wait(TICK_S)
                except Exception as error:
                    _log.error(
                        "%r in the background. This is a bug in routefw", error, exc_info=True
                    )
                    self.stopping.wait(RETRY_S)

        self._threads.append(threading.Thread(target=loop, daemon=True))
        self._threads[-1].start()

    def join(self) -> None:
        for thread in self._threads:
            thread.join()
