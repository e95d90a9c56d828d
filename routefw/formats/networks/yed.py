"""What a yEd drawing says in its graphics: names, places, arrowheads and labels."""

import html
import re

from routefw.formats.text.xml_tree import Element


def node_drawing(shape: Element) -> dict[str, str]:
    drawing = {"label": next(filter(None, _labels(shape, "NodeLabel")), "")}
    if live := next(shape.descendants("RectD"), None):
        drawing |= _centre({key.lower(): value for key, value in live.attributes.items()})
    if box := next(shape.descendants("Geometry"), None):
        drawing |= _centre(box.attributes)
    return drawing


def edge_drawing(line: Element) -> dict[str, str]:
    """``dir`` is as DOT has it: where the arrowheads are."""
    drawing = {"label": " ".join(filter(None, _labels(line, "EdgeLabel")))}
    if arrows := next(line.descendants("Arrows"), None):
        drawing["dir"] = direction(arrows.attributes.get("source"), arrows.attributes.get("target"))
    for style in (child for child in line.children if child.tag.endswith("EdgeStyle")):
        drawing["dir"] = direction(*(_live_arrow(style, end) for end in ("source", "target")))
    return drawing


def _live_arrow(style: Element, end: str) -> str | None:
    """yEd Live gives an arrowhead as an attribute, or as an element of that name."""
    nested = next(style.all(f"{style.tag}.{end}Arrow", "Arrow"), None)
    kind = nested.attributes.get("type", "") if nested else style.attributes.get(f"{end}Arrow")
    return None if kind is None or "none" in kind.lower() else kind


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
    """yEd's, and those of yEd Live."""
    live = (
        k.attributes.get("Text") or k.value("Label.Text") for k in graphics.descendants("Label")
    )
    texts = [*(label.text for label in graphics.descendants(tag)), *filter(None, live)]
    return list(map(plain_label, texts))


def plain_label(text: str) -> str:
    """On one line, and without the HTML that a label may be written in."""
    if text[:6].lower() == "<html>":
        text = html.unescape(re.sub(r"<[^<>]*>", " ", text))
    return " ".join(text.split())
