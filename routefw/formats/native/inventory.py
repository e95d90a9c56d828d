"""Inventory files: datapath ids, ports and sites, in YAML, JSON or CSV."""

import json
from pathlib import Path
from typing import Any

from routefw.formats.native.checking import checked, require_format
from routefw.formats.native.schema import FORMAT, InventoryEntry
from routefw.formats.native.wiring import Wiring, cable_entries
from routefw.formats.text.document import Document, FilePath
from routefw.formats.text.json_tree import dump_json, stated_fields
from routefw.formats.text.output import write_atomically
from routefw.formats.text.place import Keys
from routefw.model import Inventory, Network, Site


def load_inventory(
    path: FilePath, network: Network, *, charset: str | None = None, decimal: str | None = None
) -> Inventory:
    """Read which switch, ports and sites stand for each part of ``network``."""
    document = Document.open(path, charset, decimal)
    with document.reading():
        if document.is_json or document.is_yaml:
            require_format(document.tree, "an inventory")
            entry = checked(InventoryEntry, document.tree, document)
            inventory = build_inventory(entry, network, document, ())
        else:
            from routefw.formats.native import inventory_csv

            inventory = inventory_csv.read(document, network)
    document.warn()
    return inventory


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
    entry: InventoryEntry, network: Network, document: Document, keys: Keys
) -> Inventory:
    wiring = Wiring(network)
    for node, dpid in entry["dpids"].items():
        document.place = (*keys, "dpids", node)
        wiring.add_switch(node, dpid)
    for cable in document.each(entry.get("cables", []), *keys, "cables"):
        wiring.add_cable(**cable)
    for site in document.each(entry.get("sites", []), *keys, "sites"):
        wiring.add_site(Site(**site))
    document.place = keys
    return wiring.inventory()


def inventory_tree(inventory: Inventory, network: Network) -> dict[str, Any]:
    return {
        "dpids": {node: f"{dpid:#x}" for node, dpid in inventory.dpids.items()},
        "cables": cable_entries(inventory, network),
        "sites": map(stated_fields, inventory.sites),
    }
