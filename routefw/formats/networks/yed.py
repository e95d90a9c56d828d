"""What a yEd drawing says in its graphics: names, places, arrowheads and labels."""

import html
import re

from routefw.formats.text.xml_tree import Element


def node_drawing(shape: Element) -> dict[str, str]:
    drawing = {"label": next(filter(None, _labels(shape, "NodeLabel")), "")}
    if box := next(shape.descendants("Geometry"), None):
        drawing |= _centre(box.attributes)
    return drawing


def edge_drawing(line: Element) -> dict[str, str]:
    """``dir`` is as DOT has it: where the arrowheads are."""
    drawing = {"label": " ".join(filter(None, _labels(line, "EdgeLabel")))}
    if arrows := next(line.descendants("Arrows"), None):
        drawing["dir"] = direction(arrows.attributes.get("source"), arrows.attributes.get("target"))
    return drawing


def direction(at_source: str | None, at_target: str | None) -> str:
    back, forward = (head not in (None, "none") for head in (at_source, at_target))
    return "both" if back == forward else "back" if back else "forward"


def _centre(box: dict[str, str]) -> dict[str, str]:
    try:
        x, y = (
            float(box[axis]) + float(box.get(size, 0)) / 2
            for axis, size in (("x", "width"), ("y", "height"))
        )
    except (KeyError, ValueError):
        return {}
    return {"x": str(x), "screen_y": str(y)}


def _labels(graphics: Element, tag: str) -> list[str]:
    return [plain_label(label.text) for label in graphics.descendants(tag)]


def plain_label(text: str) -> str:
    """On one line, and without the HTML that a label may be written in."""
    if text[:6].lower() == "<html>":
        text = html.unescape(re.sub(r"<[^<>]*>", " ", text))
    return " ".join(text.split())
