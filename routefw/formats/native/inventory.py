"""Inventory files: datapath ids, ports, sites, routers and interfaces, in YAML, JSON or CSV."""

import json
from pathlib import Path
from typing import Any

from routefw.formats.native.checking import checked, require_format
from routefw.formats.native.router_list import interface_entries, router_entries
from routefw.formats.native.schema import FORMAT, InventoryEntry
from routefw.formats.native.wiring import Wiring, cable_entries, has_switches
from routefw.formats.text.document import Document, FilePath
from routefw.formats.text.json_tree import dump_json, stated_fields
from routefw.formats.text.output import write_atomically
from routefw.formats.text.place import Keys
from routefw.model import Inventory, Network, Site


def load_inventory(
    path: FilePath,
    network: Network,
    *,
    charset: str | None = None,
    decimal: str | None = None,
    known: Inventory | None = None,
) -> Inventory:
    """Read which switch or router, ports and sites stand for each part of ``network``.

    What a ``known`` inventory says of routers and interfaces holds, unless the file says otherwise.
    """
    document = Document.open(path, charset, decimal)
    inventory = read_inventory(document, network, known)
    document.warn()
    return inventory


def read_inventory(document: Document, network: Network, known: Inventory | None) -> Inventory:
    with document.reading():
        if entry := _entry(document):
            return build_inventory(entry, network, document, (), known)
        from routefw.formats.native import inventory_csv

        return inventory_csv.read(document, network, known)


def router_names(document: Document) -> dict[str, str]:
    """The node that an inventory file gives to each router id."""
    with document.reading():
        if entry := _entry(document):
            return {router["router_id"]: router["node"] for router in entry.get("routers", [])}
        from routefw.formats.native import inventory_csv

        return {row.text("router_id"): row.text("node") for row in inventory_csv.rows_of(document)}


def _entry(document: Document) -> InventoryEntry | None:
    """The content of a JSON or YAML file. A table has none."""
    if not document.is_json and not document.is_yaml:
        return None
    require_format(document.tree, "an inventory")
    return {"format": FORMAT, **checked(InventoryEntry, document.tree, document)}


def save_inventory(inventory: Inventory, network: Network, path: FilePath) -> None:
    """Write an inventory as JSON or CSV if the extension says so, and otherwise as YAML."""
    suffix = Path(path).suffix.lower()
    content = dump_json({"format": FORMAT, **inventory_tree(inventory, network)})
    if suffix == ".csv":
        from routefw.formats.native import inventory_csv

        content = inventory_csv.write(inventory, network)
    elif suffix != ".json":
        from routefw.formats.text.yaml_tree import dump_yaml

        content = dump_yaml(json.loads(content))
    write_atomically(path, content)


def build_inventory(
    entry: InventoryEntry,
    network: Network,
    document: Document,
    keys: Keys,
    known: Inventory | None = None,
) -> Inventory:
    wiring = Wiring(network, known)
    for node, dpid in entry.get("dpids", {}).items():
        document.place = (*keys, "dpids", node)
        wiring.add_switch(node, dpid)
    for cable in document.each(entry.get("cables", []), *keys, "cables"):
        wiring.add_cable(**cable)
    for site in document.each(entry.get("sites", []), *keys, "sites"):
        wiring.add_site(Site(**site))
    if "igp" in entry:
        wiring.routers.set_igp(entry["igp"])
    for router in document.each(entry.get("routers", []), *keys, "routers"):
        wiring.routers.add_router(**router)
    for interface in document.each(entry.get("interfaces", []), *keys, "interfaces"):
        wiring.routers.add_interface(**interface)
    document.place = keys
    return wiring.inventory()


def inventory_tree(inventory: Inventory, network: Network) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    if not inventory.routers or has_switches(inventory, network):
        tree["dpids"] = {node: f"{dpid:#x}" for node, dpid in inventory.dpids.items()}
        tree["cables"] = cable_entries(inventory, network)
        tree["sites"] = map(stated_fields, inventory.sites)
    if inventory.igp:
        tree["igp"] = inventory.igp
    if inventory.routers:
        tree["routers"] = router_entries(inventory)
    if inventory.interfaces:
        tree["interfaces"] = interface_entries(inventory.interfaces, network)
    return tree
