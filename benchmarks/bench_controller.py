"""The controller, in its own process, against Open vSwitch's dummy datapath.

An install is a whole ``ApplyPlan`` on empty switches, against ``ovs-ofctl add-flows`` for each
switch with the rules already compiled; the best of 5 counts. An admission is the median ``Admit``,
with its meter, rule and commit. It takes turns with an empty gRPC call to a Python server plus a
flow-mod and barrier through os-ken. Releases and deletions are off the clock.
"""

import multiprocessing
import queue
import random
import socket
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count, permutations
from tempfile import TemporaryDirectory
from typing import Any

import grpc

import routefw
from benchmarks import Row
from routefw import Demand, Network, Plan, Request, Scenario
from routefw.api import Client
from routefw.controller import inventory_for
from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.backends.rootless import RootlessBackend
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import wait_until

RING = Network.duplex((a, b, 10_000.0) for a, b in ("AB", "BC", "CD", "DE", "EF", "FA"))
PAIRS = list(permutations(RING.index, 2))
CALL = Request("A", "C", 1.0, 1.0)


def run() -> Iterator[Row]:
    yield install()
    yield from admission()


def ring_plan(method: str = "shortest-path", vpns: int = 0) -> Plan:
    names = [f"vpn-{number}" for number in range(vpns)] or [None]
    demands = [Demand(a, b, 0.1, vpn=vpn) for vpn in names for a, b in PAIRS]
    return routefw.plan(Scenario(RING, demands), method)


@contextmanager
def switches(scenario: Scenario) -> Iterator[tuple[OpenVSwitch, Wiring]]:
    wiring = Wiring(scenario.network, inventory_for(scenario))
    with OpenVSwitch("dummy") as ovs, ExitStack() as cleanup:
        backend = RootlessBackend(ovs, wiring)
        cleanup.callback(backend.close)
        backend.start()
        yield ovs, wiring


@contextmanager
def controller(scenario: Scenario) -> Iterator[tuple[Client, int]]:
    """A client of a new controller whose switches are all connected, and its process id."""
    with switches(scenario) as (ovs, wiring), controller_on(ovs, wiring, scenario) as started:
        yield started


@contextmanager
def controller_on(
    ovs: OpenVSwitch, wiring: Wiring, scenario: Scenario, *flags: str
) -> Iterator[tuple[Client, int]]:
    api, openflow = (f"unix:{ovs.folder}/{name}.sock" for name in ("api", "openflow"))
    process = ovs.sandbox.spawn(
        *(sys.executable, "-m", "routefw", "serve", "--listen", api, "--openflow", openflow),
        *("--database", ovs.folder / "routefw.db", *flags),
        log="serve.log",
    )
    with Client(api) as client:
        client.wait_until_serving()
        ovs.connect(openflow, *wiring.dpids)
        client.discover(scenario)
        client.compute_plan("shortest-path")  # Meanwhile its idle worker finishes starting.
        yield client, process.pid


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def admission_times(client: Client, calls: int, rng: random.Random) -> Iterator[float]:
    """Calls come at random times, so that they keep in step with no other work."""
    for _ in range(calls):
        time.sleep(rng.uniform(0.005, 0.015))
        yield seconds(lambda: client.admit("call", CALL._replace(vpn="vpn-0")))
        client.release("call")


def admission_rows(
    when: str, times_s: list[float], otherwise: str, usual_times_s: list[float], most: float
) -> Iterator[Row]:
    """What other work adds to an admission. The median may take ``most`` times its usual time."""
    for what, rank, target in (("Median", 49, True), ("99th percentile of", 98, False)):
        ours_s, usual_s = (
            statistics.quantiles(own, n=100)[rank] for own in (times_s, usual_times_s)
        )
        yield Row(
            f"{what} admission {when}",
            f"{ours_s * 1000:.2f} ms",
            f"{usual_s * 1000:.2f} ms ({otherwise})",
            f"{ours_s / usual_s:.2f}× as long",
            f"at most {most:g}×" * target,
            ours_s <= most * usual_s if target else None,
        )


def install() -> Row:
    plan = ring_plan(vpns=209)
    listed = routefw.rules(plan).switches
    total = sum(len(switch.flows) for switch in listed)

    def ours() -> float:
        with controller(plan.scenario) as (client, _):
            return seconds(lambda: client.apply(plan))

    def baseline() -> float:
        with switches(plan.scenario) as (ovs, wiring):
            files = {wiring.bridges[switch.name]: ovs.folder / switch.name for switch in listed}
            for switch, file in zip(listed, files.values(), strict=True):
                file.write_text("\n".join(switch.flows))
            return seconds(lambda: [ovs.ofctl("add-flows", *each) for each in files.items()])

    ours_s, baseline_s = map(min, zip(*((ours(), baseline()) for _ in range(5)), strict=True))
    return Row(
        f"Install {total:,} rules",
        f"{ours_s:.2f} s",
        f"{baseline_s:.2f} s (ovs-ofctl add-flows)",
        f"{baseline_s / ours_s:.2f}× as fast",
        "at least as fast",
        ours_s <= baseline_s,
    )


def admission() -> Iterator[Row]:
    plan, names = ring_plan(), map(str, count())
    with (
        controller(plan.scenario) as (client, _),
        empty_call() as call,
        flow_mod(plan.scenario) as modify,
    ):

        def admit() -> float:
            name = next(names)
            taken = seconds(lambda: client.admit(name, CALL))
            client.release(name)
            return taken

        for what, method in (("following the plan", ""), ("by `cspf` in a worker", "cspf")):
            client.apply(replace(plan, method=method))
            samples: dict[Callable[[], float], list[float]] = {admit: [], call: [], modify: []}
            for _ in range(20):
                for work, times in samples.items():
                    times += [work() for _ in range(100)]
            ours, empty, bare = (statistics.median(times) * 1000 for times in samples.values())
            yield Row(
                f"Median admission, {what}",
                f"{ours:.2f} ms",
                f"{empty:.2f} ms (empty call) + {bare:.2f} ms (flow-mod, barrier)",
                f"{ours / (empty + bare):.2f}× as long",
                "at most 3×",
                ours <= 3 * (empty + bare),
            )


def serve_empty_calls(address: str) -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    handlers = {"Call": grpc.unary_unary_rpc_method_handler(lambda *_: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Empty", handlers)])
    server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()


@contextmanager
def empty_call() -> Iterator[Callable[[], float]]:
    with TemporaryDirectory() as folder:
        address = f"unix:{folder}/empty.sock"
        spawn = multiprocessing.get_context("spawn")
        server = spawn.Process(target=serve_empty_calls, args=(address,), daemon=True)
        server.start()
        try:
            with grpc.insecure_channel(address) as channel:
                call = channel.unary_unary("/Empty/Call")
                call(b"", wait_for_ready=True, timeout=60)
                yield lambda: seconds(lambda: call(b""))
        finally:
            server.kill()


@contextmanager
def flow_mod(scenario: Scenario) -> Iterator[Callable[[], float]]:
    """A bare os-ken app, on switches like ours."""
    from os_ken.base import app_manager
    from os_ken.controller import handler, ofp_event
    from os_ken.controller.controller import Datapath
    from os_ken.controller.ofp_handler import OFPHandler

    confirmed: queue.SimpleQueue[None] = queue.SimpleQueue()

    class Bare(OFPHandler):
        @handler.set_ev_handler(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
        def on_barrier(self, _: Any) -> None:
            confirmed.put(None)

    app_manager.register_app(app := Bare())
    with switches(scenario) as (ovs, _), socket.create_server(("127.0.0.1", 0)) as listener:
        ovs.connect(f"tcp:127.0.0.1:{listener.getsockname()[1]}", "s1")
        datapath = Datapath(*listener.accept())
        datapath.set_version(4)
        threading.Thread(target=datapath.serve, daemon=True).start()
        wait_until(lambda: datapath.state == handler.MAIN_DISPATCHER, "the handshake")
        ofp, parser = datapath.ofproto, datapath.ofproto_parser

        def modify(command: int) -> None:
            match = parser.OFPMatch(eth_type=0x0800, ip_proto=17, udp_dst=5000)
            output = parser.OFPInstructionActions(
                ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(1)]
            )
            anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
            datapath.send_msg(
                parser.OFPFlowMod(
                    datapath, command=command, match=match, instructions=[output], **anywhere
                )
            )
            datapath.send_barrier()
            confirmed.get()

        def add() -> float:
            taken = seconds(lambda: modify(ofp.OFPFC_ADD))
            modify(ofp.OFPFC_DELETE_STRICT)
            return taken

        try:
            yield add
        finally:
            datapath.send(b"", close_socket=True)
            app_manager.unregister_app(app)
