"""A number on a link that does not say what it measures."""

from typing import Any

from routefw.formats.text.document import Document
from routefw.formats.text.units import length_unit, parse_number, parse_quantity, time_unit

_PLURALS = {"capacity": "capacities", "weight": "IGP weights", "delay": "delays in ms"}


def meaning_of_numbers(document: Document, usual: str, where: str) -> str:
    """What ``--numbers`` says; or else ``usual``, with a note."""
    if not document.hints.numbers:
        document.note(f"took {where} as {_PLURALS[usual]} (--numbers)")
    return document.hints.numbers or usual


def link_field(meaning: str, text: str, document: Document, unit: str = "") -> dict[str, Any]:
    """The field of ``Link`` that the number gives."""
    if meaning == "capacity":
        return {"capacity_mbps": document.rate(text, unit)}
    if meaning == "weight":
        return {"weight": parse_number(text)}
    if meaning == "length":
        return {"length_km": parse_quantity(text, length_unit)}
    if meaning == "delay":
        return {"delay_s": parse_quantity(text, time_unit, "ms")}
    return {}
