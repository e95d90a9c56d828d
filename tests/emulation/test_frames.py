import socket

from os_ken.lib.packet import ethernet, ipv4, mpls, packet, tcp, vlan

from routefw_emulation.traffic.frames import Label, build_probe, read_headers, serial_of

ADDRESSES = socket.inet_aton("10.0.1.1") + socket.inet_aton("10.0.4.1")


def test_a_probe_is_the_frame_that_os_ken_would_build():
    for size in (66, 67, 1400):
        frame = build_probe(7, ADDRESSES, (1024, 9), dscp=46, vlan=5, size=size)
        *_, payload = parsed = packet.Packet(frame)
        rebuilt = packet.Packet()
        rebuilt.add_protocol(parsed.get_protocol(ethernet.ethernet))
        rebuilt.add_protocol(vlan.vlan(vid=5))
        rebuilt.add_protocol(
            ipv4.ipv4(tos=46 << 2, flags=2, ttl=64, proto=6, src="10.0.1.1", dst="10.0.4.1")
        )
        rebuilt.add_protocol(tcp.tcp(1024, 9, bits=tcp.TCP_RST))
        rebuilt.add_protocol(payload)
        rebuilt.serialize()
        assert frame == rebuilt.data
        assert (len(frame), serial_of(frame)) == (size + 4, 7)


def test_a_label_stack_is_read_from_the_top():
    plain = build_probe(1, ADDRESSES, (1024, 9), dscp=0, vlan=None, size=66)
    stack = mpls.mpls(70_000, exp=5, bsb=0), mpls.mpls(16, exp=2, bsb=1)
    frame = plain[:12] + b"\x88\x47" + b"".join(e.serialize(b"", None) for e in stack) + plain[14:]
    assert read_headers(frame) == (None, (Label(70_000, 5), Label(16, 2)), plain[26:])


def test_other_frames_are_not_taken_for_probes():
    assert serial_of(bytes(60)) is None
