"""GML. Parallel edges are kept whether or not the file declares ``multigraph``."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.networks.graph import (
    Graph,
    GraphEdge,
    GraphNode,
    read_graph,
    without_groups,
    without_nan,
)
from routefw.formats.networks.yed import direction, plain_label
from routefw.formats.text.document import Document
from routefw.formats.text.place import MAX_DEPTH
from routefw.model import InputError

_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]\n]|[^\s\[\]"]+')
_KEYWORDS = {"graph", "directed", "node", "edge", "graphics"}
_ENTITY = re.compile(r"&#?\w{1,10};")


@dataclass
class _Block:
    """What stands between ``[`` and ``]``. A key may repeat."""

    line: int
    members: dict[str, list[Any]] = field(default_factory=dict)

    def blocks(self, key: str) -> list["_Block"]:
        return [member for member in self.members.get(key, []) if isinstance(member, _Block)]

    def attributes(self) -> dict[str, Any]:
        """The plain values. networkx writes a list by repeating its key."""
        return {
            key: values[0] if len(values) == 1 else values
            for key, values in self.members.items()
            if all(isinstance(value, str) for value in values)
        }


def read(document: Document, draft: Draft) -> None:
    root = _parse(document)
    if not (graphs := root.blocks("graph")):
        raise InputError('expected "graph ["')
    creator = str(root.attributes().get("Creator"))
    from_yed, groups = creator.startswith("yFiles"), set()
    graph = Graph(graphs[0].attributes())
    directed = graph.attributes.get("directed") == "1"
    for block in graphs[0].blocks("node"):
        document.place, attributes = block.line, block.attributes()
        for drawing in map(_Block.attributes, block.blocks("graphics")):
            attributes = {
                "x": drawing.get("x"),
                "screen_y" if from_yed else "y": drawing.get("y"),
            } | attributes
        if from_yed:
            attributes["label"] = plain_label(str(attributes.get("label", "")))
            attributes.pop("gid", None)
            if attributes.pop("isGroup", None) == "1":
                groups.add(_required(attributes, "id"))
        graph.nodes.append(GraphNode(block.line, _required(attributes, "id"), attributes))
    for block in graphs[0].blocks("edge"):
        document.place, attributes = block.line, block.attributes()
        ends = _required(attributes, "source"), _required(attributes, "target")
        for drawing in map(_Block.attributes, block.blocks("graphics") if from_yed else ()):
            heads = (drawing.get(f"{end}Arrow") for end in ("source", "target"))
            attributes["dir"] = direction(*heads)
        graph.edges.append(GraphEdge(block.line, *ends, directed, attributes))
    if creator.startswith("igraph"):
        graph = without_nan(graph)
    read_graph(without_groups(graph, groups, document), document, draft)


def _required(attributes: dict[str, Any], key: str) -> str:
    spellings = (attributes[name] for name in (key, key.title(), key.upper()) if name in attributes)
    if not isinstance(value := next(spellings, None), str):
        raise InputError(f'expected one "{key}"')
    return value


def _parse(document: Document) -> _Block:
    tokens, open_blocks = _tokens(document), [_Block(1)]
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        if not (key[0].isalpha() or key[0] == "_"):
            raise InputError(f"expected a key, not {key:.40}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise InputError(f'"{key:.40}" has no value; is the file cut short?')
        key = key.lower() if key.lower() in _KEYWORDS else key
        members = open_blocks[-1].members.setdefault(key, [])
        if value != "[":
            members.append(_ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"')))
        elif len(open_blocks) > MAX_DEPTH:
            raise InputError(f"the file is nested over the limit of {MAX_DEPTH} levels")
        else:
            open_blocks.append(_Block(line))
            members.append(open_blocks[-1])
    if len(open_blocks) > 1:
        raise InputError(f'the file is cut short: "[" on line {open_blocks[-1].line} is not closed')
    return open_blocks[0]


def _tokens(document: Document) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(document.text):
        token = match[0]
        if token[0] not in "\n#":
            document.place = line
            if token.count('"') == 1:
                raise InputError("a quote is never closed; is the file cut short?")
            yield line, token
        line += token.count("\n")
