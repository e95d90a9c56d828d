"""Explains the pause while numba compiles a package's kernels for the first time."""

import logging

from numba.core import event

_log = logging.getLogger(__name__)


def announce_compilation(package: str, what: str) -> None:
    """Log one line if a kernel of ``package`` has to be compiled, not loaded from the cache."""
    event.register("numba:compile", _Announcer(package, what))


class _Announcer(event.Listener):
    def __init__(self, package: str, what: str) -> None:
        self._package, self._what, self._said = package, what, False

    def on_start(self, compiling: event.Event) -> None:
        if not self._said and compiling.data["dispatcher"].__module__.startswith(self._package):
            self._said = True
            _log.info("compiling %s; this happens once, and the result is cached", self._what)

    def on_end(self, compiling: event.Event) -> None:
        pass
