"""PCEP's bytes: held to themselves, and to Wireshark's dissector."""

import struct
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routefw.controller.pcep.session import Session
from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.decoding import decode
from routefw.controller.pcep.wire.encoding import encode
from routefw.controller.pcep.wire.framing import MalformedError

octets, words, flags = st.integers(0, 255), st.integers(1, 2**32 - 1), st.booleans()
lsps, amounts = st.integers(0, 2**20 - 1), st.floats(0, 2.0**100, width=32)
labels = st.lists(lsps, max_size=12).map(tuple)
addresses = st.ip_addresses(v=4).map(str)
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=40)
bounds = st.lists(st.tuples(octets, amounts), max_size=3).map(tuple)
constraints = st.builds(m.Constraints, amounts, bounds, st.sampled_from([0, 9, 10, 17]))
opens = st.builds(m.Open, octets, octets, octets, flags, flags, st.just(True), st.none() | octets)
reports = st.builds(
    m.Report, lsps, names, addresses, labels, st.integers(0, 7), *[flags] * 3, words, constraints
)
requests = st.builds(m.Request, words, addresses, addresses, constraints, flags, flags)
messages = st.one_of(
    *(opens, reports, requests, st.just(m.Keepalive()), st.builds(m.Close, octets)),
    st.builds(m.Error, octets, octets, srp=words),
    st.builds(m.Error, octets, octets, request=words),
    st.builds(m.Error, octets, octets, propose=st.none() | opens),
    st.builds(m.Cancel, words),
    st.builds(m.Reply, words, labels),
    st.builds(m.Initiate, words, names, addresses, addresses, words, labels),
    st.builds(m.Update, words, lsps, labels),
    st.builds(m.Remove, words, lsps),
    st.builds(m.Other, st.integers(13, 255)),
)

SENT = [
    m.Open(30, 120, 7),
    m.Keepalive(),
    m.Initiate(1, "routefw-1001-10.255.0.4", "10.255.0.1", "10.255.0.4", 1001, (16002, 16004)),
    m.Update(2, 5, (15001,)),
    m.Update(3, 5, ()),
    m.Remove(4, 5),
    m.Reply(8, (16003, 16004)),
    m.Reply(9, ()),
    m.Error(*m.Fault.UNSUPPORTED_OBJECT.value, request=10),
    *(m.Error(*fault.value) for fault in m.Fault),
    *map(m.Close, m.Reason),
]
"""Every kind of message that the PCE sends."""


@settings(max_examples=300)
@given(messages)
def test_a_message_is_read_as_it_was_written(message):
    assert decode(encode(message)) == [message]


@given(st.lists(reports, min_size=1, max_size=4) | st.lists(requests, min_size=1, max_size=4))
def test_one_message_may_hold_many_reports_or_requests(several):
    body = b"".join(encode(one)[4:] for one in several)
    assert decode(encode(several[0])[:2] + (len(body) + 4).to_bytes(2) + body) == several


@settings(max_examples=200)
@given(messages, st.lists(st.tuples(st.integers(0, 200), octets), min_size=1, max_size=4))
def test_damage_is_read_as_something_or_called_malformed(message, damage):
    data = bytearray(encode(message))
    for at, value in damage:
        data[at % len(data)] = value
    with suppress(MalformedError):
        assert all(isinstance(each, m.Message) for each in decode(bytes(data)))
    with pytest.raises(MalformedError):
        decode(encode(message)[:-1])


@given(st.lists(reports.filter(lambda report: report.lsp), max_size=4), st.integers(1, 60))
def test_a_session_reads_the_same_however_the_bytes_are_cut(said, size):
    session = Session("10.0.0.1", 0.0)
    session.begin(0)
    data = b"".join(map(encode, [m.Open(30, 120), m.Keepalive(), *said]))
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    assert [report for piece in pieces for report in session.feed(piece, 0.0)] == said


def capture(payloads):
    """A pcap file of raw IP, with one TCP segment for each payload."""
    file, sequence = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101), 1
    for payload in payloads:
        ends, size = bytes([10, 0, 0, 1, 10, 0, 0, 2]), 40 + len(payload)
        ip = struct.pack("!BBHIBBH", 0x45, 0, size, 0, 64, 6, 0) + ends
        tcp = struct.pack("!HHIIBBHI", 4189, 4189, sequence, 1, 0x50, 0x18, 65535, 0)
        file += struct.pack("<4I", 0, 0, size, size) + ip + tcp + payload
        sequence += len(payload)
    return file


@pytest.mark.tshark
def test_tshark_reads_every_kind_of_message_that_we_send_as_we_mean_it():
    broken = encode(SENT[2]).replace(b"\x24\x08", b"\x24\x05")
    command, file = ["tshark", "-n", "-r", "-", "-T", "pdml"], capture([*map(encode, SENT), broken])
    done = subprocess.run(command, input=file, capture_output=True, check=True, timeout=120)
    *packets, control = ElementTree.fromstring(done.stdout)

    def values(packet, name):
        return [field.get("show") for field in packet.iter() if field.get("name") == name]

    def complaints(packet):
        shown = (field.get("showname", "") for field in packet.find("*[@name='pcep']").iter())
        # Wireshark has no words for some of the RFCs' codes, such as reason 5 for a Close.
        unknown = [x for x in shown if "Unknown" in x and not x.startswith(("Error", "Reason"))]
        return values(packet, "_ws.expert") + values(packet, "_ws.malformed") + unknown

    assert complaints(control)
    types = {m.Open: 1, m.Keepalive: 2, m.Reply: 4, m.Error: 6, m.Close: 7, m.Update: 11}
    for message, packet in zip(SENT, packets, strict=True):
        assert not complaints(packet), message
        assert values(packet, "pcep.msg") == [str(types.get(type(message), 12))]
        stack = values(packet, "pcep.subobj.sr.sid.label")
        assert stack == [str(label) for label in getattr(message, "labels", ())]
    opening, _, initiate, _, _, remove, *_ = packets
    assert values(opening, "pcep.obj.open.deadtime") == ["120"]
    assert values(initiate, "pcep.tlv.symbolic-path-name") == [SENT[2].name]
    assert values(initiate, "pcep.obj.end_point.destination_ipv4_address") == ["10.255.0.4"]
    assert values(remove, "pcep.obj.lsp.plsp-id") == ["5"]
    assert values(remove, "pcep.obj.srp.flags.remove") == ["1"]
