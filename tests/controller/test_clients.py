"""Clients that die, crowd in, send garbage or wait for ever."""

import math
from contextlib import closing, suppress

import grpc
import pytest

from routefw.api import Client, ControllerError
from routefw.api.client import SERVICE
from routefw.api.v1 import controller_pb2 as pb
from routefw.controller import Settings, serve
from routefw_emulation.backends.relay import Relay
from routefw_emulation.sandbox import wait_until
from tests.controller.ring import SCENARIO


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("api")


@pytest.fixture(scope="module")
def client(folder):
    settings = Settings(
        *(f"unix:{folder}/api", "127.0.0.1:0"),
        database=folder / "routefw.db",
        max_pending=4,
        keepalive_s=1.0,
        switch_timeout_s=math.inf,
        plan_timeout_s=math.inf,
    )
    with serve(settings) as server, Client(server.grpc_address, timeout_s=math.inf) as client:
        yield client


def answers(client):
    with suppress(ControllerError):
        return client.status() is not None


def test_streams_lock_out_no_health_check_or_drain_and_dead_ones_lose_their_places(client, folder):
    with closing(Relay(folder / "relay", folder / "api")) as relay, Client(relay.address) as doomed:
        watchers = [doomed.events() for _ in range(4)]
        assert not answers(client)
        client.wait_until_serving(math.inf)
        with pytest.raises(ControllerError, match="no plan is in force"):
            client.drain("A,B")
        relay.set_silent(True)
        wait_until(lambda: answers(client), "the dead watchers to be dropped", 30)
        assert watchers


@pytest.mark.parametrize("garbage", [b"\xff\xff\xff", b"\x0a\x02\xff\xfe\x0a\x7f"])
def test_garbage_is_an_invalid_argument_to_every_call(client, folder, garbage):
    with grpc.insecure_channel(f"unix:{folder}/api") as channel:
        for method in pb.DESCRIPTOR.services_by_name["Controller"].methods:
            wait_until(lambda: answers(client), "a free place")
            with pytest.raises(grpc.RpcError) as refusal:
                list(channel.stream_stream(f"/{SERVICE}/{method.name}")(iter([garbage]), 30))
            assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT, method.name
    with pytest.raises(ControllerError, match="wait_s must be 0 or more, not nan"):
        client.apply(wait_s=math.nan)


@pytest.mark.parametrize("name", ["𝕏" * 5000, "я" * 5000], ids=["4 bytes", "2 bytes"])
def test_a_long_error_in_any_script_arrives_with_its_code(client, name):
    client.load_scenario(SCENARIO)
    with pytest.raises(ControllerError, match=f'unknown method "{name[:100]}') as error:
        client.compute_plan(name)
    assert error.value.code == "INVALID_ARGUMENT"


def test_an_error_about_text_that_is_not_unicode_arrives_too(client):
    with pytest.raises(ControllerError) as error:
        client.compute_plan("ecmp", {"\ud800": 1})
    assert error.value.code == "INVALID_ARGUMENT"
