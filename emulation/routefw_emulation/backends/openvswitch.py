"""A private Open vSwitch, which shares nothing with the machine's own."""

import contextlib
import json
import os
import socket
from collections.abc import Mapping
from typing import Literal, Self

from routefw_emulation.sandbox import (
    PATIENCE_S,
    Argument,
    EmulationError,
    Sandbox,
    require_programs,
    wait_until,
)

PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl")
CORE_MTU = 1600
"""Room for a full-size packet under its labels."""


class OpenVSwitch:
    """Its own ``ovsdb-server`` and ``ovs-vswitchd``, in a sandbox that ends with them.

    The ``dummy`` datapath needs no privilege. ``netdev`` forwards between real interfaces in
    userspace, and needs root: it gets a network namespace, where ``sandbox.run`` runs too.
    """

    def __init__(self, datapath: Literal["dummy", "netdev"] = "dummy") -> None:
        require_programs(*PROGRAMS)
        self.datapath = datapath
        self.sandbox = Sandbox(own_network=datapath == "netdev")
        self.folder = self.sandbox.folder
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.sandbox.close()

    def _start(self) -> None:
        sandbox, folder = self.sandbox, self.folder
        for name in ("RUNDIR", "DBDIR", "LOGDIR", "SYSCONFDIR"):
            sandbox.environment[f"OVS_{name}"] = str(folder)
        sandbox.run("ovsdb-tool", "create")
        quiet = ("-vsyslog:off", "-vconsole:warn")
        server = sandbox.spawn(
            "ovsdb-server", f"--remote=punix:{folder}/db.sock", *quiet, log="ovsdb.log"
        )

        def listening() -> bool:
            sandbox.require_alive(server, "ovsdb-server", "ovsdb.log")
            return (folder / "db.sock").exists()

        wait_until(listening, "ovsdb-server to start")
        # With a hundred bridges in one process, a bundle can wait longer than the default 10 s.
        patient = "set", "Open_vSwitch", ".", "other_config:bundle-idle-timeout=600"
        self.vsctl("--retry", "--no-wait", "init", "--", *patient)
        dummy = ["--enable-dummy", "--disable-system-route"] if self.datapath == "dummy" else []
        self.process = sandbox.spawn(
            *("ovs-vswitchd", "--disable-system", *dummy, f"--unixctl={folder}/vswitchd.ctl"),
            *quiet,
            log="vswitchd.log",
        )

        def answering() -> bool:
            sandbox.require_alive(self.process, "ovs-vswitchd", "vswitchd.log")
            return (folder / "vswitchd.ctl").exists()

        wait_until(answering, "ovs-vswitchd to start")
        # A real switch forwards whatever its controller's machine is busy with.
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self.process.pid, -10)

    def vsctl(self, *arguments: Argument) -> str:
        return self.sandbox.run("ovs-vsctl", *arguments)

    def ofctl(self, *arguments: Argument) -> str:
        """Run ``ovs-ofctl``, speaking OpenFlow 1.3."""
        return self.sandbox.run("ovs-ofctl", "-O", "OpenFlow13", *arguments)

    def appctl(self, command: str, *arguments: Argument) -> str:
        """Send ``ovs-vswitchd`` a control command, without the cost of starting ``ovs-appctl``."""
        request = {"id": 0, "method": command, "params": [str(each) for each in arguments]}
        try:
            with socket.socket(socket.AF_UNIX) as control:
                control.settimeout(PATIENCE_S)
                control.connect(str(self.folder / "vswitchd.ctl"))
                control.sendall(json.dumps(request).encode())
                reply = _read_json(control)
        except OSError as error:
            self.sandbox.require_alive(self.process, "ovs-vswitchd", "vswitchd.log")
            raise EmulationError(f"ovs-vswitchd did not answer {command}: {error}") from None
        if reply["error"]:
            raise EmulationError(f"ovs-appctl {command}: {reply['error'].strip()}")
        return reply["result"]

    def flush_cache(self) -> None:
        """Make the next packets follow the tables, which a barrier does not ensure."""
        # A change reaches the datapath's view of the tables on the switch's next turn.
        self.appctl("version")
        self.appctl("revalidator/purge")

    def bridge(self, name: str, dpid: int, ports: Mapping[int, Mapping[str, str]]) -> list[str]:
        """Arguments for ``vsctl`` that add a bridge. Join those of many bridges in one call.

        ``ports`` gives the Interface columns for each port number. Port 3 of ``s1`` is ``s1-eth3``.
        """
        arguments = ["--", "add-br", name, "--", "set", "Bridge", name, "fail_mode=secure"]
        arguments += [f"datapath_type={self.datapath}", "protocols=OpenFlow13"]
        arguments += [f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"]
        for number, columns in ports.items():
            port = f"{name}-eth{number}"
            arguments += ["--", "add-port", name, port, "--", "set", "Interface", port]
            arguments += [f"ofport_request={number}", *(f"{k}={v}" for k, v in columns.items())]
        return arguments

    def connect(self, target: str, *bridges: str) -> None:
        """Point bridges at a controller: ``tcp:HOST:PORT``, or ``unix:`` a file in the folder."""
        arguments: list[str] = []
        for bridge in bridges:
            arguments += ["--", f"--id=@{bridge}", "create", "Controller", f'target="{target}"']
            arguments += ["connection_mode=out-of-band", "max_backoff=1000", "inactivity_probe=0"]
            arguments += ["--", "set", "Bridge", bridge, f"controller=@{bridge}"]
        self.vsctl(*arguments)

    def wipe(self, bridge: str) -> None:
        """Make a bridge lose its controller and all its tables, as a power cut would."""
        self.vsctl("del-controller", bridge)
        for command in ("del-flows", "del-groups", "del-meters"):
            self.ofctl(command, bridge)


def _read_json(connection: socket.socket) -> dict[str, str]:
    received = b""
    while chunk := connection.recv(1 << 20):
        received += chunk
        with contextlib.suppress(ValueError):
            return dict(json.loads(received))
    raise ConnectionResetError("the connection closed")
