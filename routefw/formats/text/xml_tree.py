"""XML to elements that know their line. Nothing that a document declares is ever expanded."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

from routefw.formats.text.document import Document
from routefw.formats.text.place import MAX_DEPTH
from routefw.model import InputError

_CUT_SHORT = ("no element found", "unclosed token", "unclosed CDATA section", "partial character")


@dataclass(slots=True)
class Element:
    """``tag`` has no namespace. ``text`` is trimmed, and is what comes before the first child."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"]
    text: str = ""

    def all(self, *path: str) -> Iterator["Element"]:
        """The elements reached by a path of tags."""
        for child in self.children:
            if child.tag == path[0]:
                yield from child.all(*path[1:]) if path[1:] else (child,)

    def descendants(self, tag: str) -> Iterator["Element"]:
        """The elements of a tag at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)

    def value(self, *path: str) -> str | None:
        """The text of the first element at a path, if there is one."""
        return next((element.text for element in self.all(*path)), None)

    def required(self, name: str) -> str:
        """An attribute, or else the text of a child."""
        if (found := self.attributes.get(name) or self.value(name)) is None:
            raise InputError(f'<{self.tag}> has no "{name}"')
        return found


def parse_xml(document: Document) -> Element:
    text = document.text.lstrip()
    skipped = document.text.count("\n", 0, len(document.text) - len(text))
    parser = expat.ParserCreate("utf-8")
    open_elements = [Element("", {}, 0, [])]
    pieces: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        if len(open_elements) > MAX_DEPTH:
            raise document.error(f"the file is nested over the limit of {MAX_DEPTH} levels", line)
        if not (parent := open_elements[-1]).children:
            parent.text = "".join(pieces).strip()
        element = Element(tag.rpartition(":")[2] if ":" in tag else tag, attributes, line, [])
        parent.children.append(element)
        open_elements.append(element)
        pieces.clear()

    def end(tag: str) -> None:
        element = open_elements.pop()
        if not element.children:
            element.text = "".join(pieces).strip()

    def doctype(name: str, system: str | None, public: str | None, declares: bool) -> None:
        if declares:
            cause = "a DOCTYPE that declares entities is not allowed; remove it"
            raise document.error(cause, parser.CurrentLineNumber + skipped)

    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = pieces.append
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        cause = "the file is cut short" if cause in _CUT_SHORT else cause
        raise document.error(f"not valid XML: {cause}", error.lineno + skipped) from None
    return open_elements[0].children.pop()
