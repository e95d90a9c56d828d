"""An inventory as one table: a row for each cable, and for each site."""

from routefw.formats.native.wiring import Wiring, cable_entries
from routefw.formats.text.addresses import parse_address, parse_dpid, parse_mac, parse_prefix
from routefw.formats.text.document import Document
from routefw.formats.text.json_tree import stated_fields
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import Row, Table
from routefw.formats.text.units import parse_integer
from routefw.model import Inventory, Network, Site

COLUMNS = {
    "node": ("switch", "source", "device"),
    "dpid": ("datapath id", "datapath"),
    "port": ("source port",),
    "peer": ("target", "neighbor", "neighbour", "remote node", "peer node"),
    "peer_port": ("target port", "neighbor port", "neighbour port", "remote port"),
    "prefix": ("subnet",),
    "vpn": ("vrf",),
    "vlan": ("vlan id",),
    "address": ("ip", "ip address"),
    "mac": ("mac address",),
    "name": ("host",),
}


def read(document: Document, network: Network) -> Inventory:
    wiring, cables = Wiring(network), set()
    for row in Table.require(document, COLUMNS, ["node"]):
        document.place, node = row.line, row.text("node")
        if dpid := row.text("dpid"):
            wiring.add_switch(node, parse_dpid(dpid))
        if peer := row.text("peer"):
            here, there = (node, _whole(row, "port")), (peer, _whole(row, "peer_port"))
            # A table of every switch's ports lists each cable from both of its ends.
            if (there, here) not in cables:
                cables.add((here, there))
                wiring.add_cable(*here, *there)
        elif row.text("prefix") or row.text("port"):
            wiring.add_site(_site(row))
    document.place = None
    return wiring.inventory()


def _whole(row: Row, column: str) -> int:
    if (number := row.number(column)) is None:
        raise row.error(f'"{column}" is missing')
    return parse_integer(number)


def _site(row: Row) -> Site:
    return Site(
        row.text("node"),
        _whole(row, "port"),
        parse_prefix(row.text("prefix")),
        row.text("vpn") or None,
        _whole(row, "vlan") if row.text("vlan") else None,
        parse_address(row.text("address")) if row.text("address") else None,
        parse_mac(row.text("mac")) if row.text("mac") else None,
        row.text("name") or None,
    )


def write(inventory: Inventory, network: Network) -> bytes:
    switches = [{"node": node, "dpid": f"{dpid:#x}"} for node, dpid in inventory.dpids.items()]
    cables = [
        dict(zip(("node", "port", "peer", "peer_port"), cable.values(), strict=True))
        for cable in cable_entries(inventory, network)
    ]
    return csv_bytes([*switches, *cables, *map(stated_fields, inventory.sites)], COLUMNS)
