"""The ARP and LLDP frames that the controller reads and sends."""

import struct
from typing import NamedTuple

from os_ken.lib.packet import arp, ethernet, lldp, packet, vlan
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routefw.controller.openflow.compiler.entries import ARP, LLDP, ROUTER_MAC, VLAN
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.switch import Switch

_BROADCAST = "ff:ff:ff:ff:ff:ff"
_LLDP_TTL_S = 1


class Arp(NamedTuple):
    is_request: bool
    sender_mac: str
    sender_ip: str
    target_mac: str
    target_ip: str
    vlan: int | None


class Probe(NamedTuple):
    """Says where it was sent from. ``token`` tells ours from other LLDP, and from old rounds."""

    dpid: int
    port: int
    token: str


def read_frame(frame: bytes) -> Arp | Probe | None:
    try:
        layers = packet.Packet(frame)
        if body := layers.get_protocol(arp.arp):
            tag = layers.get_protocol(vlan.vlan)
            addresses = body.src_mac, body.src_ip, body.dst_mac, body.dst_ip
            return Arp(body.opcode == arp.ARP_REQUEST, *addresses, (tag and tag.vid) or None)
        chassis, port, *_ = layers.get_protocol(lldp.lldp).tlvs
        dpid, token = chassis.chassis_id.decode().split("/")
        return Probe(int(dpid, 16), int(port.port_id), token)
    except (AttributeError, AssertionError, ValueError, struct.error):
        return None


def send_arp(switch: Switch, port: int, message: Arp) -> None:
    is_request, sender_mac, sender_ip, target_mac, target_ip, tag = message
    frame = ethernet.ethernet(
        _BROADCAST if is_request else target_mac, sender_mac, VLAN if tag else ARP
    )
    if tag:
        frame /= vlan.vlan(vid=tag, ethertype=ARP)
    opcode = arp.ARP_REQUEST if is_request else arp.ARP_REPLY
    _send(switch, port, frame / arp.arp_ip(opcode, sender_mac, sender_ip, target_mac, target_ip))


def send_probe(switch: Switch, port: int, token: str) -> None:
    chassis, local = f"{switch.id:x}/{token}".encode(), lldp.ChassisID.SUB_LOCALLY_ASSIGNED
    tlvs = (
        lldp.ChassisID(subtype=local, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=str(port).encode()),
        lldp.TTL(ttl=_LLDP_TTL_S),
        lldp.End(),
    )
    header = ethernet.ethernet(lldp.LLDP_MAC_NEAREST_BRIDGE, ROUTER_MAC, LLDP)
    _send(switch, port, header / lldp.lldp(tlvs))


def _send(switch: Switch, port: int, frame: packet.Packet) -> None:
    frame.serialize()
    actions = [parser.OFPActionOutput(port)]
    out = parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame.data)
    switch.tell(wire.built(out))
