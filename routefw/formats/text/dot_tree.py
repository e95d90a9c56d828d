"""Graphviz's DOT language to nodes and edges that know their line, with defaults applied."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple, cast

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from routefw.formats.text.place import MAX_DEPTH, Unreadable

MAX_VALUES = 10_000_000
"""Of attributes and edges in all: defaults and ``{a b} -- {c d}`` multiply what is written."""

# pydot reads the same language, but keeps no line numbers and takes time that doubles with each
# level of subgraph.
_GRAMMAR = r"""
start: graph+
graph: [STRICT] (GRAPH | DIGRAPH) [id] body
body: "{" (statement ";"?)* "}"
?statement: (GRAPH | NODE | EDGE) attributes -> defaults
    | id "=" id -> setting
    | end (ARROW end)* [attributes] -> chain
?end: place ("," place)* -> places
    | ("subgraph"i id?)? body -> subgraph
place: id (":" id)*
attributes: ("[" (attribute (";" | ",")?)* "]")+
attribute: id ["=" id]
id: WORD | HTML | QUOTED ("+" QUOTED)*
STRICT: "strict"i
GRAPH: "graph"i
DIGRAPH: "digraph"i
NODE: "node"i
EDGE: "edge"i
ARROW: "->" | "--"
WORD: /-?(?:[A-Za-z0-9_.]|[^\x00-\x7f])+/
QUOTED: /"(?:[^"\\]|\\[\s\S])*"/
HTML: /<(?:[^<>]|<[^<>]*>)*>/
%ignore /[ \t\n\f]+/
%ignore /(\/\/|#)[^\n]*/
%ignore /\/\*[\s\S]*?\*\//
"""

Attributes = dict[str, str]


class Statement(NamedTuple):
    line: int
    attributes: Attributes


class Edge(NamedTuple):
    line: int
    source: str
    target: str
    attributes: Attributes


@dataclass
class DotGraph:
    name: str
    directed: bool
    attributes: Attributes = field(default_factory=dict)
    nodes: dict[str, Statement] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    has_more: bool = False
    """Whether other graphs follow this one in the file."""


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic")


def parse_dot(text: str) -> DotGraph:
    """The first graph. An HTML string keeps its angle brackets."""
    try:
        graphs: list[Any] = _parser().parse(text).children
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            raise Unreadable("not valid DOT: the file is cut short", text.count("\n") + 1) from None
        found = text[error.pos_in_stream or 0 :][:30].partition("\n")[0]
        raise Unreadable(f'not valid DOT: did not expect "{found}"', error.line) from None
    strict, kind, name, body = graphs[0].children
    graph = DotGraph(_text(name) if name else "", kind.type == "DIGRAPH", has_more=bool(graphs[1:]))
    _Walk(graph, bool(strict)).body(body, {"node": {}, "edge": {}, "graph": graph.attributes}, 0)
    return graph


def _text(id: Tree[Token]) -> str:
    pieces = cast(list[Token], id.children)
    if pieces[0].type != "QUOTED":
        return str(pieces[0])
    escapes = {'\\"': '"', "\\\n": ""}
    joined = "".join(piece[1:-1] for piece in pieces)
    return re.sub(r"\\.", lambda found: escapes.get(found[0], found[0]), joined, flags=re.DOTALL)


def _attributes(tree: Any) -> Attributes:
    pairs = (attribute.children for attribute in tree.children) if tree else ()
    return {_text(key): _text(value) if value else "true" for key, value in pairs}


class _Walk:
    def __init__(self, graph: DotGraph, strict: bool) -> None:
        self._graph, self._strict, self._values = graph, strict, 0
        self._edges: dict[Iterable[str], Attributes] = {}

    def body(self, body: Any, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Carry out the statements, and return the nodes that they name."""
        if depth > MAX_DEPTH:
            raise Unreadable(f"the file is nested over the limit of {MAX_DEPTH} levels", 1)
        members: dict[str, None] = {}
        for statement in body.children:
            first, *rest = statement.children
            if statement.data == "defaults":
                defaults[first.lower()].update(_attributes(rest[0]))
            elif statement.data == "setting":
                defaults["graph"][_text(first)] = _text(rest[0])
            else:
                members |= self._chain([first, *rest[:-1]], _attributes(rest[-1]), defaults, depth)
        return members

    def _chain(
        self, parts: list[Any], own: Attributes, defaults: dict[str, Attributes], depth: int
    ) -> dict[str, None]:
        ends = [self._end(part, defaults, depth) for part in parts[::2]]
        if len(ends) == 1 and parts[0].data == "places":
            for name in ends[0]:
                self._count(len(own), None)
                self._graph.nodes[name].attributes.update(own)
        for arrow, (sources, targets) in zip(parts[1::2], pairwise(ends), strict=True):
            if (arrow == "->") != self._graph.directed:
                kind, right = ("digraph", "->") if self._graph.directed else ("graph", "--")
                raise Unreadable(f'not valid DOT: a {kind}\'s edges are "{right}"', arrow.line)
            each = 10 + len(defaults["edge"]) + len(own)
            self._count(len(sources) * len(targets) * each, arrow.line)
            for pair in product(sources, targets):
                self._edge(Edge(arrow.line, *pair, defaults["edge"] | own), own)
        return {name: None for end in ends for name in end}

    def _end(self, part: Any, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        if part.data == "subgraph":
            self._count(len(defaults["node"]) + len(defaults["edge"]), None)
            inner = {"node": dict(defaults["node"]), "edge": dict(defaults["edge"]), "graph": {}}
            return self.body(part.children[-1], inner, depth + 1)
        names: dict[str, None] = {}
        for place in part.children:
            name, line = _text(place.children[0]), place.children[0].children[0].line
            if name not in self._graph.nodes:
                self._count(len(defaults["node"]), line)
                self._graph.nodes[name] = Statement(line, dict(defaults["node"]))
            names[name] = None
        return names

    def _edge(self, edge: Edge, own: Attributes) -> None:
        """In a strict graph, an edge that is written again is the same edge."""
        if self._strict:
            key = edge[1:3] if self._graph.directed else frozenset(edge[1:3])
            if (earlier := self._edges.setdefault(key, edge.attributes)) is not edge.attributes:
                earlier.update(own)
                return
        self._graph.edges.append(edge)

    def _count(self, values: int, line: int | None) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise Unreadable(f"the graph expands to over the limit of {MAX_VALUES:,} values", line)
