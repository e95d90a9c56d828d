"""The TOTEM toolbox's XML: a domain, or one traffic matrix of it."""

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import parse_number, parse_quantity, rate_unit, time_unit
from routefw.formats.text.xml_tree import Element, parse_xml
from routefw.model import InputError


def read(document: Document, draft: Draft) -> None:
    root = parse_xml(document)
    if root.tag != "domain":
        raise InputError("this file holds demands; name a network, and this file with --demands")
    draft.name = root.value("info", "title") or draft.name
    for node in root.all("topology", "nodes", "node"):
        document.place = node.line
        place = next((location.attributes for location in node.all("location")), {})
        x, y = (parse_number(place.get(a, 0), signed=True) for a in ("longitude", "latitude"))
        draft.add_node(node.required("id"), (x, y) if x or y else None)
    igp = {link.attributes.get("id"): link for link in root.all("igp", "links", "link")}
    unit, delay_unit = _rate_unit(root, document), _unit(root, "delay") or "ms"
    for link in root.all("topology", "links", "link"):
        document.place = link.line
        source, target = (_end(link, tag, draft) for tag in ("from", "to"))
        routing = igp.get(link.attributes.get("id"), link)
        rate = link.value("bw") or routing.value("static", "mbw") or routing.value("static", "mrbw")
        metric, delay = routing.value("static", "metric"), link.value("delay")
        draft.add_link(
            source,
            target,
            document.rate(rate or 0, unit) or None,
            weight=parse_number(metric or 0) or None,
            delay_s=parse_quantity(delay, time_unit, delay_unit) if delay else None,
            srlgs=tuple(group.text for group in link.all("srlgs", "srlg")),
        )


def read_demands(document: Document, draft: Draft) -> None:
    root = parse_xml(document)
    if not (matrices := list(root.descendants("IntraTM"))):
        raise InputError("this file has no demands: expected <IntraTM>")
    unit, service = _rate_unit(root, document), draft.usual_service()
    for row in matrices[0].all("src"):
        document.place = row.line
        source = draft.node_called(row.required("id"))
        for cell in row.all("dst"):
            document.place = cell.line
            target = draft.node_called(cell.required("id"))
            draft.add_load(source, target, document.rate(cell.text, unit), service)
    document.place = None
    if matrices[1:]:
        draft.unused.append("the matrices of other domains")
    draft.measured_at = root.value("info", "date")


def _end(link: Element, tag: str, draft: Draft) -> str:
    if not (end := next(link.all(tag), None)):
        raise InputError(f"<link> has no <{tag}>")
    return draft.node_called(end.required("node"))


def _unit(root: Element, kind: str) -> str:
    units = (unit.attributes for unit in root.all("info", "units", "unit"))
    return next((unit.get("value", "") for unit in units if unit.get("type") == kind), "")


def _rate_unit(root: Element, document: Document) -> str:
    unit = _unit(root, "bandwidth") or document.unit
    if not unit:
        document.note("took TOTEM's rates without a unit as kbit/s (--unit)")
    elif not rate_unit(unit):
        raise InputError(f'"{unit:.40}" is not a unit of rate, such as kbps')
    return unit or "kbit/s"
