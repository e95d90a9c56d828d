"""One FRR router: its namespaces, its daemons, and a terminal on each of them."""

import contextlib
import json
import os
import re
import socket
import struct
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from routefw_emulation.sandbox import (
    PATIENCE_S,
    Argument,
    EmulationError,
    MissingError,
    Sandbox,
    require_programs,
    wait_until,
)

_DAEMONS = Path("/usr/lib/frr")
_MODULES = {"pathd": ("-M", "pathd_pcep")}  # Its long form takes no argument in FRR 8.4.
_END_OF_REPLY = b"\0\0\0"

# Whatever FRR writes is in memory that goes with the router, and the machine's own FRR is hidden.
_PRIVATE_FOLDERS = """
for folder in /run /var/tmp /etc/frr /var/lib/frr /var/log/frr; do
    [ ! -d $folder ] || mount -n -t tmpfs routefw $folder
done
install -d -o frr -g frr /run/frr
: >/etc/frr/vtysh.conf
"""
_NO_SETTING = re.compile(r"!.*|exit\S*|end")
_UNLISTED = re.compile(r"no (.*)|(isis metric) 10|(segment-routing global-block) 16000 23999")
"""A removal or a default. It holds if no running line begins with the group."""


def require_frr() -> None:
    if os.geteuid() != 0:
        raise MissingError("backend frr needs root; use sudo, or --backend rootless")
    if not (_DAEMONS / "zebra").exists():
        raise MissingError("FRR is not installed; on Debian or Ubuntu: apt install frr")
    require_programs("ip", "tc", "ss", "ethtool")


class Namespace:
    """A network namespace, held by an idle process of the sandbox. ``script`` prepares it."""

    def __init__(self, sandbox: Sandbox, *others: str, script: str = "") -> None:
        self._sandbox, self._kinds = sandbox, ("--net", *others)
        idle = "/bin/sh", "-ec", f"{script}\necho\nexec sleep infinity"
        holder = sandbox.spawn(
            "unshare", *self._kinds, *idle, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        assert holder.stdout
        with holder.stdout as output:
            if (reply := output.readline()) != b"\n":
                raise MissingError(f"cannot make a router's namespaces: {reply.decode().strip()}")
        self.pid = holder.pid
        self.network = Path(f"/proc/{self.pid}/ns/net")

    def inside(self, *command: Argument) -> tuple[Argument, ...]:
        """A command for the sandbox, which runs ``command`` in here."""
        return "nsenter", f"--target={self.pid}", *self._kinds, *command

    def run(self, *command: Argument, lines: Sequence[str] = ()) -> str:
        return self._sandbox.run(*self.inside(*command), lines=lines)


class FrrRouter(Namespace):
    """The daemons start with no configuration, since FRR would only log a bad line of a file."""

    def __init__(self, sandbox: Sandbox, node: str, name: str) -> None:
        super().__init__(sandbox, "--mount", "--uts", script=f"{_PRIVATE_FOLDERS}hostname {name}")
        self.node, self._name = node, name
        self.history: list[tuple[str, Sequence[str]]] = []
        """Each daemon that was configured, with the lines that it took."""
        self._processes: dict[str, subprocess.Popen[Any]] = {}
        self._terminals: dict[str, socket.socket] = {}

    @property
    def daemons(self) -> list[str]:
        return list(self._processes)

    def start(self, daemon: str) -> None:
        """Start a daemon, without waiting for it."""
        flags = "--config_file", os.devnull, "--vty_port", "0", "--log", "stdout"
        command = f"{_DAEMONS / daemon}", *flags, *_MODULES.get(daemon, ())
        self._processes[daemon] = self._sandbox.spawn(*self.inside(*command), log=self._log(daemon))

    def kill(self, daemon: str) -> None:
        """SIGKILL: it says no goodbye to its peers."""
        process = self._processes.pop(daemon)
        process.kill()
        process.wait()
        if terminal := self._terminals.pop(daemon, None):
            terminal.close()

    def restart(self, *daemons: str) -> None:
        """Kill some daemons, or all, and start them again with the lines that they were given."""
        chosen, history = [d for d in self.daemons if d in daemons or not daemons], self.history
        self.history = [each for each in history if each[0] not in chosen]
        for daemon in reversed(chosen):
            self.kill(daemon)
        for daemon in chosen:
            self.start(daemon)
            for lines in (lines for owner, lines in history if owner == daemon):
                self.configure(daemon, lines)

    def close(self) -> None:
        for terminal in self._terminals.values():
            terminal.close()

    def configure(self, daemon: str, lines: Sequence[str]) -> None:
        """Enter lines, and see each of them in the running configuration afterwards.

        They must be spelt and indented as ``show running-config`` has them.
        """
        self.ask(daemon, "configure")
        try:
            for line in lines:
                self.ask(daemon, line)
        finally:
            self.ask(daemon, "end")
        if missing := self.lacks(daemon, lines):
            raise EmulationError(f'{self._who(daemon)} took "{missing[0]}", but did not keep it')
        self.history.append((daemon, lines))

    def lacks(self, daemon: str, lines: Iterable[str]) -> list[str]:
        """Those of the lines that are not in the running configuration, under the same headings."""
        running = set(_in_context(self.ask(daemon, "write terminal").splitlines()))
        if daemon == "zebra":  # It prints this one wrongly among the rest.
            stated = re.findall(r"router-id (\S+)", self.ask(daemon, "show ipv6 router-id"))
            running.update((f"ipv6 router-id {each}",) for each in stated)
        wanted = [path for path in _in_context(lines) if not _NO_SETTING.fullmatch(path[-1])]
        others = running.difference(wanted)
        return [", ".join(x) for x in wanted if x not in running and not _goes_unsaid(x, others)]

    def ask(self, daemon: str, command: str) -> str:
        """Give one daemon a command. This takes a hundredth of the time that ``vtysh`` does."""
        reply = bytearray()
        self._require_alive(daemon)
        try:
            terminal = self._terminal(daemon)
            terminal.sendall(command.encode() + b"\0")
            while reply[-4:-1] != _END_OF_REPLY:
                if not (chunk := terminal.recv(1 << 18)):
                    raise ConnectionResetError("the connection closed")
                reply += chunk
        except OSError as error:
            self._require_alive(daemon)
            raise EmulationError(f"{self._who(daemon)} did not answer: {error}") from None
        text = reply[:-4].decode(errors="replace")
        if reply[-1]:
            raise EmulationError(f'{self._who(daemon)} refused "{command.strip()}": {text.strip()}')
        return text

    def ask_json(self, daemon: str, command: str) -> Any:
        return json.loads(self.ask(daemon, f"{command} json") or "{}")

    def vtysh(self, *commands: str) -> str:
        """Run FRR's own shell, as an operator would."""
        return self.run("vtysh", *(f"--command={command}" for command in commands))

    def _terminal(self, daemon: str) -> socket.socket:
        def connected() -> socket.socket | None:
            self._require_alive(daemon)
            with contextlib.ExitStack() as attempt, contextlib.suppress(OSError):
                terminal = attempt.enter_context(socket.socket(socket.AF_UNIX))
                terminal.connect(f"/proc/{self.pid}/root/run/frr/{daemon}.vty")
                terminal.settimeout(PATIENCE_S)
                attempt.pop_all()
                return terminal
            return None

        if daemon not in self._terminals:
            self._terminals[daemon] = wait_until(connected, f"{self._who(daemon)} to start")
            self.ask(daemon, "enable")
        return self._terminals[daemon]

    def _require_alive(self, wanted: str) -> None:
        """One daemon's death may show only as another's silence, so all are looked at."""
        if wanted not in self._processes:
            raise EmulationError(f"{self._who(wanted)} is not running")
        for daemon, process in self._processes.items():
            self._sandbox.require_alive(process, self._who(daemon), self._log(daemon))

    def _who(self, daemon: str) -> str:
        return f'{daemon} of router "{self.node}"'

    def _log(self, daemon: str) -> str:
        return f"{self._name}-{daemon}.log"


def _goes_unsaid(path: tuple[str, ...], running: Iterable[tuple[str, ...]]) -> bool:
    if not (unlisted := _UNLISTED.fullmatch(path[-1])):
        return False
    opening = f"{''.join(unlisted.groups(''))} "
    return not any(x[:-1] == path[:-1] and f"{x[-1]} ".startswith(opening) for x in running)


def _in_context(lines: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """Each line, after the less indented ones that it stands under."""
    above: list[tuple[int, str]] = []
    for line in filter(str.strip, lines):
        depth, words = len(line) - len(line.lstrip()), line.split()
        if words[0] == "max-bw":
            words[1] = f"{struct.unpack('f', struct.pack('f', float(words[1])))[0]:g}"
        above = [*(each for each in above if each[0] < depth), (depth, " ".join(words))]
        yield tuple(text for _, text in above)
