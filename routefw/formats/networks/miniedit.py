"""MiniEdit's ``.mn`` files. Legacy switches and routers are nodes like any other."""

import ipaddress
from collections import Counter
from collections.abc import Iterator
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.networks.mininet_parts import Device, Parts, Wire, read_parts
from routefw.formats.text.document import Document
from routefw.formats.text.place import Keys
from routefw.formats.text.units import parse_integer, parse_number
from routefw.model import InputError


def read(document: Document, draft: Draft) -> None:
    parts = Parts()
    for place, record, options in _records(document, "switches"):
        if "x" in record and "y" in record:
            # A canvas counts downwards.
            options |= {"x": record["x"], "y": -parse_number(record["y"], signed=True)}
        parts.switches[_name(record, options, "s", parts)] = Device(place, options)
    for place, record, options in _records(document, "hosts"):
        number = options.get("nodeNum", record.get("number", len(parts.hosts) + 1))
        options["ip"] = options.get("ip") or _default_address(document, parse_integer(number))
        parts.hosts[_name(record, options, "h", parts)] = Device(place, options)
    ports: Counter[str] = Counter()
    for place, record, options in _records(document, "links"):
        if "src" not in record or "dest" not in record:
            raise InputError('a link needs a "src" and a "dest"')
        a, b = str(record["src"]), str(record["dest"])
        ports.update((a, b))
        parts.wires.append(Wire(place, (a, b), (ports[a], ports[b]), options))
    if document.json.get("controllers"):
        draft.unused.append("controllers")
    read_parts(parts, document, draft)


def _records(document: Document, key: str) -> Iterator[tuple[Keys, dict[str, Any], dict[str, Any]]]:
    """The place, the record and the ``opts`` of each entry of a list."""
    if not isinstance(document.json, dict) or not isinstance(document.json.get(key, []), list):
        raise InputError(f'expected a MiniEdit topology, with a list of "{key}"')
    for position, record in enumerate(document.each(document.json.get(key, []), key)):
        if not isinstance(record, dict) or not isinstance(record.get("opts", {}), dict):
            raise InputError('expected an object with "opts"')
        yield (key, position), record, dict(record.get("opts", {}))


def _name(record: dict[str, Any], options: dict[str, Any], letter: str, parts: Parts) -> str:
    name = str(options.get("hostname") or f"{letter}{record.get('number', '')}")
    if name in parts.switches or name in parts.hosts:
        raise InputError(f'two devices are named "{name}", so their links cannot be told apart')
    return name


def _default_address(document: Document, number: int) -> str:
    settings = document.json.get("application")
    base = (isinstance(settings, dict) and settings.get("ipBase")) or "10.0.0.0/8"
    try:
        return str(ipaddress.IPv4Network(str(base), strict=False)[number])
    except (ValueError, IndexError):
        raise InputError(f'ipBase "{base!s:.40}" has no address number {number}') from None
