"""What has happened lately, for the log, the history and those who watch."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from routefw.controller.errors import shortened
from routefw.model import RoutefwError

_log = logging.getLogger(__name__)

_KEPT = 1024
_MAX_BYTES = 2000
_POLL_S = 0.2


class Event(NamedTuple):
    sequence: int
    time_s: float
    kind: str
    subject: str
    detail: str


class Events:
    """A ring of recent events. A slow watcher misses some, and holds nothing up.

    ``keep`` is given each whose level is above ``DEBUG``, and each that is routine.
    """

    def __init__(self, keep: Callable[[Event, bool], None]) -> None:
        self._keep = keep
        self.counts: Counter[str] = Counter()
        self.latest = 0
        self._recent: deque[Event] = deque(maxlen=_KEPT)
        self._arrived = threading.Condition()

    def add(self, kind: str, subject: str, detail: str = "", level: int = logging.INFO) -> None:
        self._add(kind, subject, detail, level, routine=False)

    def add_routine(self, kind: str, subject: str, detail: str) -> None:
        """One that comes all the time. The history has the latest, and the log none."""
        self._add(kind, subject, detail, logging.DEBUG, routine=True)

    def _add(self, kind: str, subject: str, detail: str, level: int, *, routine: bool) -> None:
        subject, detail = shortened(subject, _MAX_BYTES), shortened(detail, _MAX_BYTES)
        with self._arrived:
            self.latest += 1
            self.counts[kind] += 1
            self._recent.append(event := Event(self.latest, time.time(), kind, subject, detail))
            self._arrived.notify_all()
        if routine or level > logging.DEBUG:
            try:
                self._keep(event, routine)
            except RoutefwError as error:
                _log.debug("the history lacks an event: %s", error)
        if _log.isEnabledFor(level):
            line = f"{kind} {subject}: {detail}" if detail else f"{kind} {subject}"
            _log.log(level, "%s", line if line.isprintable() else repr(line))

    def follow(self, after: int, wanted: Callable[[], bool]) -> Iterator[Event]:
        """The events that follow number ``after``, for as long as they are ``wanted``."""
        after = min(after, self.latest)
        while wanted():
            with self._arrived:
                if self.latest == after:
                    self._arrived.wait(_POLL_S)
                fresh = [event for event in self._recent if event.sequence > after]
                after = self.latest
            yield from fresh
