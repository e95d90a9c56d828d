"""SNDlib's XML: networks, and traffic snapshots."""

from routefw.formats.draft import Draft
from routefw.formats.networks.sndlib import DemandRecord, Instance, LinkRecord, NodeRecord
from routefw.formats.text.document import Document
from routefw.formats.text.xml_tree import parse_xml


def read(document: Document, draft: Draft) -> None:
    _parse(document).add_network(document, draft)


def read_demands(document: Document, draft: Draft) -> None:
    _parse(document).add_demands(document, draft)


def _parse(document: Document) -> Instance:
    root, instance = parse_xml(document), Instance()
    if root.tag != "network":
        raise document.error(f"expected an SNDlib <network>, not <{root.tag}>", root.line)
    for meta in root.all("meta"):
        instance.meta = {element.tag: element.text for element in meta.children}
    for node in root.all("networkStructure", "nodes", "node"):
        document.place = node.line
        x, y = node.value("coordinates", "x"), node.value("coordinates", "y")
        instance.nodes.append(NodeRecord(node.line, node.required("id"), x, y))
    for link in root.all("networkStructure", "links", "link"):
        document.place = link.line
        ends = link.required("source"), link.required("target")
        capacity, cost = link.value("preInstalledModule", "capacity"), link.value("routingCost")
        instance.links.append(LinkRecord(link.line, *ends, capacity, cost))
        if any(link.all("additionalModules", "addModule")):
            instance.unused.append("capacity modules")
    for demand in root.all("demands", "demand"):
        document.place = demand.line
        ends = demand.required("source"), demand.required("target")
        value, limit = demand.required("demandValue"), demand.value("maxPathLength")
        instance.demands.append(DemandRecord(demand.line, *ends, value, limit))
        if any(demand.all("admissiblePaths", "admissiblePath")):
            instance.unused.append("admissible paths")
    return instance
