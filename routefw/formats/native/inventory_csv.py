"""An inventory as one table: a row for each cable, site, router and interface."""

from typing import Any, get_args

from routefw.formats.native.router_list import RouterList, interface_entries, router_entries
from routefw.formats.native.wiring import Wiring, cable_entries, has_switches
from routefw.formats.text.addresses import parse_address, parse_dpid, parse_mac, parse_prefix
from routefw.formats.text.document import Document
from routefw.formats.text.json_tree import stated_fields
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import Row, Table
from routefw.formats.text.units import parse_integer
from routefw.model import Inventory, Network, Site, unknown
from routefw.model.routers import Igp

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
ROUTER_COLUMNS = {
    "router_id": ("loopback",),
    "sid_index": ("node sid", "sid"),
    "srgb_first": (),
    "srgb_last": (),
    "max_stack_depth": ("msd",),
    "igp": ("protocol",),
    "interface": ("interface name",),
    "adjacency_sid": ("adj sid",),
}


def rows_of(document: Document) -> list[Row]:
    return list(Table.require(document, COLUMNS | ROUTER_COLUMNS, ["node"]))


def read(document: Document, network: Network, known: Inventory | None = None) -> Inventory:
    wiring, cables = Wiring(network, known), set()
    rows = rows_of(document)
    of_routers = any(row.text(column) for row in rows for column in ROUTER_COLUMNS)
    for row in rows:
        document.place, node = row.line, row.text("node")
        if dpid := row.text("dpid"):
            wiring.add_switch(node, parse_dpid(dpid))
        if row.text("router_id"):
            _add_router(row, wiring.routers)
        if of_routers and not row.text("port") and not row.text("prefix"):
            _add_interface(row, wiring.routers)
        elif peer := row.text("peer"):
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


def _numbers(row: Row, *columns: str) -> dict[str, Any]:
    return {column: _whole(row, column) for column in columns if row.text(column)}


def _add_router(row: Row, routers: RouterList) -> None:
    fields = _numbers(row, "sid_index", "max_stack_depth")
    if row.text("srgb_first") or row.text("srgb_last"):
        fields["srgb"] = _whole(row, "srgb_first"), _whole(row, "srgb_last")
    if row.text("address") and not _is_interface(row):
        fields["address"] = row.text("address")
    routers.add_router(row.text("node"), router_id=row.text("router_id"), **fields)
    if igp := row.text("igp").lower().replace("-", ""):
        if igp not in get_args(Igp):
            raise row.error(unknown("IGP", igp, get_args(Igp)))
        routers.set_igp("ospf" if igp == "ospf" else "isis")


def _is_interface(row: Row) -> bool:
    return any(map(row.text, ("peer", "interface", "adjacency_sid")))


def _add_interface(row: Row, routers: RouterList) -> None:
    if _is_interface(row):
        texts = {"name": row.text("interface"), "address": row.text("address")}
        fields = {key: text for key, text in texts.items() if text} | _numbers(row, "adjacency_sid")
        routers.add_interface(row.text("node"), row.text("peer") or None, **fields)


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
    rows = [*switches, *cables, *map(stated_fields, inventory.sites)]
    if not inventory.routers and not inventory.interfaces:
        return csv_bytes(rows, COLUMNS)
    rows = rows if has_switches(inventory, network) else []
    for router in router_entries(inventory):
        first, last = router.pop("srgb", (None, None))
        rows.append(router | {"srgb_first": first, "srgb_last": last, "igp": inventory.igp})
    for interface in interface_entries(inventory.interfaces, network):
        rows.append({"interface": interface.pop("name", None), **interface})
    return csv_bytes(rows, COLUMNS | ROUTER_COLUMNS)
