"""A private folder and process group that vanish with their owner, even after SIGKILL."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from routefw.model import RoutefwError

T = TypeVar("T")
Argument = str | int | Path

PATIENCE_S = 120.0
"""How long to wait for anything that should take a moment. A busy machine may need much of it."""

_PACKAGES = {"mnexec": "mininet", "ethtool": "ethtool", "unshare": "util-linux"}
_PACKAGES |= {"nsenter": "util-linux", "ifconfig": "net-tools"}
_PACKAGES |= dict.fromkeys(("ip", "tc", "ss"), "iproute2")
_DYING_S = 2.0
_CLONE_NEWNET = 0x40000000
_LONGEST_FOLDER = 60  # A socket's whole path must fit in 108 bytes.

# Its input is a pipe that only the owner holds open, so `read` returns when the owner has gone.
_WARDEN = 'read -r _; kill -s KILL -- "-$1"; rm -rf -- "$2" || { sleep 1; rm -rf -- "$2"; }'


class EmulationError(RoutefwError):
    """The testbed could not be built, or broke down."""


class MissingError(EmulationError):
    """The machine lacks a program or a privilege."""

    exit_status = 2


def search_path() -> str:
    """``PATH``, and the folders where Debian keeps daemons out of an ordinary user's sight."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def require_programs(*programs: str) -> None:
    for program in programs:
        if shutil.which(program, path=search_path()):
            continue
        what = f"Open vSwitch ({program})" if program.startswith("ovs") else program
        package = _PACKAGES.get(program, "openvswitch-switch")
        raise MissingError(f"{what} is not installed; on Debian or Ubuntu: apt install {package}")


def wait_until(condition: Callable[[], T | None], what: str, timeout_s: float = PATIENCE_S) -> T:
    """Poll until ``condition`` returns something true, and return that."""
    deadline, pause_s = time.monotonic() + timeout_s, 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise EmulationError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.05)
    return result


def in_network_of(namespace: Path, work: Callable[[], T]) -> T:
    """Do ``work`` inside a network namespace. A socket that it opens stays there."""

    def enter_and_work() -> T:
        with namespace.open() as file:
            if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
                raise EmulationError(f"cannot enter {namespace}: {os.strerror(ctypes.get_errno())}")
        return work()

    with ThreadPoolExecutor(1) as disposable_thread:
        return disposable_thread.submit(enter_and_work).result()


class Sandbox:
    """Runs programs in one process group, with a folder that only this user can enter.

    With ``own_network`` they also share a new network namespace, which needs root.
    """

    def __init__(self, *, own_network: bool = False) -> None:
        self._children: list[subprocess.Popen[Any]] = []
        self._anchor = _start_anchor(own_network)
        short = len(tempfile.gettempdir()) < _LONGEST_FOLDER
        self.folder = Path(tempfile.mkdtemp(prefix="routefw-", dir=None if short else "/tmp"))
        self._warden = subprocess.Popen(
            ["/bin/sh", "-c", _WARDEN, "routefw-warden", str(self._anchor.pid), self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": os.defpath},
            start_new_session=True,
        )
        self.namespace = Path(f"/proc/{self._anchor.pid}/ns/net")
        self._enter = ["nsenter", f"--net={self.namespace}"] if own_network else []
        self.environment = {**os.environ, "PATH": search_path()}
        if own_network:
            self.run("ip", "link", "set", "lo", "up")
            in_network_of(self.namespace, disable_ipv6)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def spawn(self, *command: Argument, log: str = "", **options: Any) -> "subprocess.Popen[Any]":
        """Start a program. With ``log``, its output is added to that file in the folder."""
        options = {"stdin": subprocess.DEVNULL, "process_group": self._anchor.pid, **options}
        with contextlib.ExitStack() as files:
            if log:
                output = files.enter_context((self.folder / log).open("ab"))
                options = {"stdout": output, "stderr": output, **options}
            arguments = [*self._enter, *map(str, command)]
            child = subprocess.Popen(arguments, env=self.environment, **options)
        self._children = [*(c for c in self._children if c.returncode is None), child]
        return child

    def run(self, *command: Argument, lines: Sequence[str] = ()) -> str:
        """Run a program to its end, with ``lines`` as its input, and return its output."""
        pipe = subprocess.PIPE
        child = self.spawn(*command, stdin=pipe, stdout=pipe, stderr=pipe, text=True)
        try:
            output, errors = child.communicate("".join(f"{x}\n" for x in lines), PATIENCE_S)
        except subprocess.TimeoutExpired:
            raise EmulationError(f"{command[0]} did not finish in {PATIENCE_S:g} s") from None
        if child.returncode:
            raise EmulationError(f"{command[0]} failed: {errors.strip() or output.strip()}")
        return str(output)

    def require_alive(self, child: "subprocess.Popen[Any]", name: str, log: str) -> None:
        """If a program has stopped, raise an error with the end of its log."""
        if child.poll() is not None:
            last = (self.folder / log).read_text(errors="replace").strip().splitlines()[-1:]
            raise EmulationError(f"{name} stopped with status {child.returncode}: {''.join(last)}")

    def close(self) -> None:
        """End every program, and remove the folder."""
        if self._anchor.returncode is not None:
            return
        os.killpg(self._anchor.pid, signal.SIGKILL)
        for child in self._children:
            child.kill()
            child.wait()
        self._warden.communicate(b"\n")
        self._anchor.communicate()
        # Only our own children can be waited for; theirs take a moment longer to die.
        with contextlib.suppress(EmulationError):
            wait_until(self._group_is_empty, "the last process to end", _DYING_S)

    def _group_is_empty(self) -> bool:
        try:
            os.killpg(self._anchor.pid, 0)
        except OSError:
            return True
        return False


def disable_ipv6() -> None:
    """Keep router solicitations and the like off this network namespace's links."""
    for scope in ("all", "default"):
        with contextlib.suppress(OSError):
            Path(f"/proc/sys/net/ipv6/conf/{scope}/disable_ipv6").write_text("1")


def _start_anchor(own_network: bool) -> "subprocess.Popen[bytes]":
    """A process that does nothing but hold the process group and the namespace."""
    if own_network:
        require_programs("unshare", "nsenter", "ip")
    pipe, idle = subprocess.PIPE, ["/bin/sh", "-c", "echo; read -r _", "routefw-anchor"]
    command = ["unshare", "--net", *idle] if own_network else idle
    anchor = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, process_group=0, env={"PATH": search_path()}
    )
    if not (anchor.stdout and anchor.stdout.readline()):
        reason = anchor.communicate()[1].decode().strip()
        raise MissingError(f"cannot make a network namespace ({reason}); try --backend rootless")
    return anchor
