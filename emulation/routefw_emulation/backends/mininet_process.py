"""The process that holds the Mininet network, as the first of a PID namespace.

When it ends, the kernel ends everything that Mininet or the user started. It speaks lines of JSON
over the socket whose descriptor is its argument, and ends when that socket closes.
"""

import contextlib
import json
import os
import queue
import signal
import socket
import sys
import threading
from functools import partial
from typing import Any, TextIO

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch


def build(layout: dict[str, Any]) -> Mininet:
    # Mininet's own initialisation would change kernel settings of the whole machine.
    Mininet.inited = True
    switch = partial(OVSSwitch, datapath="user", protocols="OpenFlow10,OpenFlow13", batch=True)
    net = Mininet(switch=switch, controller=None, build=False)
    for bridge, dpid in layout["bridges"].items():
        net.addSwitch(bridge, dpid=f"{dpid:016x}")
    # The backend raises all the switches' ports with one command, which is much quicker.
    for (a, port_a), (b, port_b) in layout["cables"]:
        net.addLink(a, b, port_a, port_b, up=None)
    for (bridge, port), (name, address, mac) in layout["hosts"]:
        host = net.addHost(name, ip=address)
        net.addLink(bridge, host, port, 0, addr2=mac or net.randMac(), params1={"up": None})
    net.start()
    for host in net.hosts:
        # The userspace datapath does not finish offloaded checksums.
        host.cmd("ethtool", "-K", host.intf(), "tx", "off")
        host.cmd("ip", "route", "add", "default", "dev", host.intf())
    return net


def prompt(net: Mininet) -> None:
    from mininet.cli import CLI

    setLogLevel("output")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if sys.stdin.isatty():
        CLI(net)
    else:
        # The prompt would hand piped commands to the running one as keystrokes.
        with contextlib.suppress(KeyboardInterrupt), open(os.pipe()[0]) as no_keys:
            CLI(net, stdin=no_keys, script="/dev/stdin")
    signal.signal(signal.SIGINT, _ignore)


def _ignore(*_: object) -> None:
    """Unlike ``SIG_IGN``, a handler is not passed on to the programs that hosts run."""


def _read_requests(channel: TextIO, requests: "queue.SimpleQueue[Any]") -> None:
    with contextlib.suppress(OSError):
        for line in channel:
            requests.put(json.loads(line))
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, _ignore)
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.set_inheritable(False)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(channel.makefile(), requests)).start()

    def answer(**reply: Any) -> None:
        with contextlib.suppress(OSError):
            channel.sendall(json.dumps(reply).encode() + b"\n")

    try:
        net = build(requests.get())
        answer(pids={host.name: host.pid for host in net.hosts})
        while requests.get() == "shell":
            prompt(net)
            answer()
    except (Exception, SystemExit) as error:
        answer(error=str(error))


if __name__ == "__main__":
    main()
