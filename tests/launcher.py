"""Starts Python programs by forking a process that has already imported the large libraries.

Importing those takes most of a short command's time. Each program still has a process, streams,
folder and exit status of its own, and imports all of routefw itself.
"""

import gc
import json
import os
import runpy
import select
import signal
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path

LIBRARIES = (
    *("numpy", "scipy.sparse.csgraph", "scipy.special", "scipy.linalg", "numba", "highspy"),
    *("pydantic.main", "pluggy", "yaml", "typer", "rich.table"),
)
READ_AT_START = ("PYTHON", "NUMBA", "OMP", "OPENBLAS", "LC_", "LANG")


class Launcher:
    def __init__(self):
        self._busy, self._settings = threading.Lock(), _settings()
        self._server = None

    def run(self, arguments, *, cwd, timeout, **options):
        """As ``subprocess.run([sys.executable, *arguments])``, which does what a fork cannot."""
        arguments = list(map(str, arguments))
        if options or _settings() != self._settings or not self._busy.acquire(blocking=False):
            options |= {"cwd": cwd, "timeout": timeout, "capture_output": True, "text": True}
            return subprocess.run([sys.executable, *arguments], **options)
        try:
            with tempfile.TemporaryDirectory() as folder:
                streams = [f"{folder}/stdout", f"{folder}/stderr"]
                status = self._forked([arguments, str(cwd), dict(os.environ), streams], timeout)
                texts = [Path(stream).read_text() for stream in streams]
                return subprocess.CompletedProcess(arguments, status, *texts)
        finally:
            self._busy.release()

    def _forked(self, request, timeout):
        if self._server is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            self._server = subprocess.Popen([sys.executable, __file__], **pipes)
        self._server.stdin.write(json.dumps(request).encode() + b"\n")
        replies = self._server.stdout
        pid, ended = int(replies.readline()), False
        try:
            ended = bool(select.select([replies], [], [], timeout)[0])
        finally:
            if not ended:
                os.kill(pid, signal.SIGKILL)
            status = int(replies.readline())
        if not ended:
            raise subprocess.TimeoutExpired(request[0], timeout)
        return status

    def close(self):
        if self._server:
            self._server.communicate()


def _settings():
    return {name: value for name, value in os.environ.items() if name.startswith(READ_AT_START)}


def _serve():
    """Returns only in a child, with its request."""
    for library in LIBRARIES:
        import_module(library)
    import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    for line in sys.stdin:
        if not (pid := os.fork()):
            return json.loads(line)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    os._exit(0)


def _become(arguments, cwd, environment, streams):
    for number, name in enumerate([os.devnull, *streams]):
        with open(name, "ab" if number else "rb") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if arguments[0] == "-m":
        sys.argv, sys.path[0] = arguments[1:], cwd
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv, sys.path[0] = arguments, os.path.dirname(os.path.abspath(arguments[0]))
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    _become(*_serve())
