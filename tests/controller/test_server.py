"""The listeners: who may connect, limits, health, metrics, and stopping."""

import datetime
import ipaddress
import json
import random
import signal
import socket
import sqlite3
import ssl
import struct
import subprocess
import sys
import urllib.request
from contextlib import closing, suppress
from dataclasses import replace

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client.parser import text_string_to_metric_families

from routefw import InputError
from routefw.api import Client, ControllerError, Tls
from routefw.api.v1 import controller_pb2 as pb
from routefw.controller import Settings, serve
from routefw_emulation.sandbox import wait_until
from tests.controller.ring import NORTH, SCENARIO, call


@pytest.fixture
def settings(tmp_path):
    free = "127.0.0.1:0"
    return Settings(free, free, free, database=tmp_path / "routefw.db", settle_s=0.05)


def issue(folder, name, issuer=None):
    """Write NAME.pem and NAME.key. Without an issuer, the certificate is an authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer_key, signer = issuer or (key, subject)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(signer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - day)
        .not_valid_after(now + day)
        .add_extension(x509.BasicConstraints(ca=not issuer, path_length=None), critical=True)
        .add_extension(loopback, critical=False)
        .sign(signer_key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return key, subject


@pytest.fixture
def identity(tmp_path):
    authority = issue(tmp_path, "ca")
    for name in ("controller", "client", "switch"):
        issue(tmp_path, name, authority)
    issue(tmp_path, "stranger", issue(tmp_path, "other-ca"))
    return lambda name: Tls(*(tmp_path / f for f in (f"{name}.pem", f"{name}.key", "ca.pem")))


def host_and_port(address):
    host, port = address.split(":")
    return host, int(port)


def greeting(address, tls, show_certificate):
    """The first bytes that a TLS listener sends, or none if it refuses us."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(tls.authority)
    if show_certificate:
        context.load_cert_chain(tls.certificate, tls.key)
    with (
        socket.create_connection(host_and_port(address), 30) as plain,
        suppress(OSError),
        context.wrap_socket(plain, server_hostname="127.0.0.1") as secure,
    ):
        secure.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return secure.recv(4)
    return b""


def test_a_peer_without_a_trusted_certificate_is_refused(settings, identity):
    with serve(replace(settings, tls=identity("controller"), web="127.0.0.1:0")) as server:
        with Client(server.grpc_address, identity("client")) as client:
            assert client.status().revision == 0
        for tls in (None, identity("stranger")):
            with Client(server.grpc_address, tls) as client, pytest.raises(ControllerError):
                client.status()
        anonymous = grpc.ssl_channel_credentials(identity("client").authority.read_bytes())
        with grpc.secure_channel(server.grpc_address, anonymous) as channel:
            with pytest.raises(grpc.RpcError) as refusal:
                channel.unary_unary("/routefw.api.v1.Controller/GetStatus")(b"", timeout=30)
            assert refusal.value.code() == grpc.StatusCode.UNAVAILABLE
        for address in (server.openflow_address, server.metrics_address, server.web_address):
            assert greeting(address, identity("client"), show_certificate=True)
            assert not greeting(address, identity("client"), show_certificate=False)
            assert not greeting(address, identity("stranger"), show_certificate=True)


@pytest.mark.openvswitch
def test_switches_are_programmed_over_tls(lab, settings, identity):
    with serve(replace(settings, tls=identity("controller"))) as server:
        switch = identity("switch")
        lab.ovs.vsctl("set-ssl", switch.key, switch.certificate, switch.authority)
        lab.ovs.connect(f"ssl:{server.openflow_address}", *lab.bridges.values())
        with Client(server.grpc_address, identity("client")) as client:
            client.apply(NORTH, wait_s=60)
    assert lab.route("A", "D") == "ABCD"


@pytest.mark.parametrize("listener", ["listen", "openflow", "metrics", "web"])
def test_listening_beyond_loopback_needs_tls_or_a_flag(settings, listener):
    with pytest.raises(InputError, match=r"beyond loopback.*--insecure"):
        serve(replace(settings, **{listener: "0.0.0.0:0"}))
    assert not settings.database.exists()


@pytest.mark.openvswitch
def test_garbage_on_either_port_does_not_stop_the_service(lab, settings):
    rng = random.Random(0)
    hello = struct.pack("!BBHI", 4, 0, 8, 1)
    framed = [
        hello + struct.pack("!BBHI", 4, kind, 8 + size, 2) + rng.randbytes(size)
        for kind in range(30)
        for size in (0, 24)
    ]
    old_switch, http = struct.pack("!BBHI", 1, 0, 8, 1), b"GET / HTTP/1.1\r\n\r\n"
    with serve(settings) as server, Client(server.grpc_address) as client:
        lab.ovs.connect(f"tcp:{server.openflow_address}", *lab.bridges.values())
        client.apply(NORTH, wait_s=60)
        for address in (server.openflow_address, server.grpc_address, server.metrics_address):
            for garbage in (rng.randbytes(50_000), bytes(64), b"\x04", old_switch, http, *framed):
                with socket.create_connection(host_and_port(address)) as peer, suppress(OSError):
                    peer.sendall(garbage)
        for document in (b"\xff\x00", b"[" * 100_000, b'{"format": 2}', b"/etc/hostname"):
            with pytest.raises(grpc.RpcError) as refusal:
                client.stub.ApplyPlan(pb.ApplyPlanRequest(plan_json=document))
            assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
        assert client.admit("call", call()).admitted
        assert [switch.ready for switch in client.status().switches] == [True] * 6

        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{server.metrics_address}/metrics"
        ) as page:
            families = text_string_to_metric_families(page.read().decode())
        samples = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
        assert samples["routefw_connections", "up"] == 1
        assert samples["routefw_link_reserved_mbps", "A→B"] == 1
        assert samples["routefw_request_seconds_count", "INVALID_ARGUMENT", "ApplyPlan"] == 4


def test_a_method_name_is_never_taken_as_a_file_or_a_module(settings, tmp_path):
    plugin = tmp_path / "plugin.py"
    plugin.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with serve(settings) as server, Client(server.grpc_address) as client:
        client.load_scenario(SCENARIO)
        for name in (str(plugin), "routefw.plugins.ecmp"):
            with pytest.raises(ControllerError, match="unknown method"):
                client.compute_plan(name)
    assert not (tmp_path / "ran").exists()


def test_limits_and_deadlines_give_quick_refusals(settings):
    with (
        serve(replace(settings, max_message_mb=1, max_pending=2)) as server,
        Client(server.grpc_address) as client,
    ):
        with pytest.raises(grpc.RpcError) as refusal:
            client.stub.LoadScenario(pb.LoadScenarioRequest(scenario_json=bytes(10**6 + 1)))
        assert refusal.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        with Client(server.grpc_address, timeout_s=0.3) as hasty:
            with pytest.raises(ControllerError) as late:
                hasty.apply(NORTH, wait_s=600)
            assert late.value.code == "DEADLINE_EXCEEDED"
        wait_until(lambda: client.status().settled, "the abandoned apply to end", 30)
        watchers = [client.events(), client.events()]
        with pytest.raises(ControllerError) as busy:
            client.status()
        assert busy.value.code == "RESOURCE_EXHAUSTED" and watchers


def test_health_and_reflection_are_offered(settings):
    with serve(settings) as server, grpc.insecure_channel(server.grpc_address) as channel:
        services = ProtoReflectionDescriptorDatabase(channel).get_services()
        assert {"routefw.api.v1.Controller", "grpc.health.v1.Health"} <= set(services)


def test_a_database_or_port_that_cannot_be_used_is_refused_and_left_intact(settings, tmp_path):
    other = replace(settings, database=tmp_path / "other.db")
    with serve(settings) as server:
        with pytest.raises(InputError, match="another controller is using this database"):
            serve(settings)
        with pytest.raises(InputError, match=r"gRPC address .*: Address already in use"):
            serve(replace(other, listen=server.grpc_address))
    with closing(sqlite3.connect(settings.database)) as database:
        database.execute("PRAGMA user_version = 99")
    with closing(sqlite3.connect(tmp_path / "foreign.db")) as database:
        database.execute("CREATE TABLE theirs (x)")
    (tmp_path / "notes.txt").write_text("not a database, and long enough to be read as one" * 9)
    for name, words in [
        ("routefw.db", "it has format 99; this routefw reads up to format 3"),
        ("foreign.db", "not a routefw controller's database"),
        ("notes.txt", "not a database"),
    ]:
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=words):
            serve(replace(settings, database=tmp_path / name))
        assert (tmp_path / name).read_bytes() == before


def test_sigterm_ends_the_command_cleanly_with_a_watcher_attached(tmp_path):
    flags = "--json", "--listen", "127.0.0.1:0", "--openflow", "127.0.0.1:0"
    command, pipe = [sys.executable, "-m", "routefw", "serve", *flags], subprocess.PIPE
    with subprocess.Popen(command, cwd=tmp_path, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            with Client(json.loads(process.stdout.readline())["grpc"]) as client:
                events = client.events()
                process.send_signal(signal.SIGTERM)
                assert list(events) == []
            output, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, output) == (0, "")
    assert log.endswith("stopped; the switches keep their rules\n")
    assert [file.name for file in tmp_path.iterdir()] == ["routefw.db"]
