"""What a file looks like, when no reader takes it."""

import re

from routefw.formats.text.document import Document

_KINDS = {
    r"<!doctype html|(<\?xml[^>]*>\s*)?<html": "a web page; download the raw file instead",
    r"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
    r"<[^\0]*?<gexf\b|<gexf\b": "GEXF; export it from Gephi as GraphML",
    r"<[^\0]*?<mx(file|GraphModel)\b|<mx(file|GraphModel)\b": "a draw.io drawing",
    r"\*(network|vertices)\b": "a Pajek network; export it as GraphML or GML",
    r"%%MatrixMarket": "a Matrix Market file; save it as a table",
    r"Topology: *\( *\d+ Nodes": "a BRITE topology",
    r"nodedef>": "a GDF graph; export it from Gephi as GraphML",
    r"set \w+ \[new Simulator": "an ns-2 script",
    r"(import|from) [\w.]+( import |\n| as )": "Python; name a Mininet topology FILE.py",
    r"\[\s*[\[{\"\d]": "a JSON list; a scenario or a node-link graph is a JSON object",
    r"\[[\w. -]+\]\s*\n": "an INI or TOML file",
    r"(hostname|interface) \S+\n|!\n": "a router's configuration",
}


def known_kind(document: Document) -> str | None:
    """The name of a kind of file that is recognisable, though not read."""
    for pattern, kind in _KINDS.items():
        if re.match(pattern, document.head, re.IGNORECASE):
            return kind
    if root := re.match(r"(?:<[?!][^>]*+>\s*+)*+<([\w:.-]{1,40})", document.head):
        return f"XML with the root <{root[1]}>"
    return None


def looks_like(document: Document) -> str:
    if kind := known_kind(document):
        return kind
    if document.is_json or document.is_yaml:
        keys = ", ".join(list(document.tree)[:5]) if isinstance(document.tree, dict) else ""
        syntax = "JSON" if document.is_json else "YAML"
        return f"{syntax} with the keys {keys:.80}" if keys else f"{syntax} without keys"
    if re.match(r"(?:[-+.\deE]++[ \t,;]++){8}", document.head):
        return "rows of numbers; if they are traffic, name a network and give them with --demands"
    return f'text that begins "{document.head.partition(chr(10))[0].strip():.40}"'
