"""The known formats, and how a file's is recognised: by content, then by extension."""

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from typing import Any

from routefw.formats.text.document import Document
from routefw.formats.text.lookalikes import known_kind, looks_like
from routefw.formats.text.table import MissingHeader
from routefw.model import InputError, unknown

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Format:
    """A kind of file. A package adds one with an entry point in the group ``routefw.formats``.

    ``module`` is imported only when the format is used. It has ``read(document, draft)``, and may
    have ``read_demands(document, draft)`` and ``write(scenario) -> bytes``.
    """

    name: str
    module: str
    extensions: tuple[str, ...] = ()
    recognise: Callable[[Document], bool] = lambda document: False

    def function(self, name: str) -> Any:
        """One of the module's functions, or ``None``."""
        return getattr(import_module(self.module, __package__), name, None)


def _opens_with(pattern: str) -> Callable[[Document], bool]:
    return lambda document: bool(re.match(pattern, document.head, re.IGNORECASE | re.DOTALL))


def _has_keys(*keys: str) -> Callable[[Document], bool]:
    return lambda document: document.is_json and set(keys) <= document.json.keys()


def _is_tree(document: Document) -> bool:
    return document.is_json or document.is_yaml


def _is_node_link(document: Document) -> bool:
    if not document.is_json or "format" in document.json:
        return False
    nodes = document.json.get("nodes")
    has_ids = isinstance(nodes, list) and any(isinstance(n, dict) and "id" in n for n in nodes)
    return has_ids or bool(document.json.keys() & {"multigraph", "graph", "edges"})


_REPETITA = _opens_with(r"(NODES|DEMANDS)[ \t]+\d+\s*\n")
_SNDLIB = _opens_with(r"\?SNDlib|(META|NODES)\s*\(\s*\n")
_SNDLIB_XML = _opens_with(r"(?=<).*?(sndlib\.zib|<networkStructure)")
_GRAPHML = _opens_with(r"(?=<).*?<(\w+:)?graphml\b")
_GML = _opens_with(r"((Creator|Version)\b[^\n]*+\s*+)*+graph\s*\[")
_PYNTM = _opens_with(r"(.*?\n)?[ \t\"]*INTERFACES_TABLE\b")

_DOT = _opens_with(
    r"(//[^\n]*+\s*+|/\*.*?\*/\s*+|#[^\n]*+\s*+)*+(strict\s+)?(di)?graph\b[^\[{,;]{0,200}\{"
)
_TOTEM = _opens_with(r"(?=<).*?<(TrafficMatrixFile|IntraTM|domain\s[^>]*ASID)\b")
_NET2PLAN = _opens_with(
    r"(?=<)(?>.*?<network\b).*?<(layer\b|physicalTopology|demandSet|node\s[^<>]*xCoord)"
)
_ROCKETFUEL = _opens_with(
    r"([^\n]*\n){0,3}?([^\s,]+,\+[^\s,]+[ \t]+\S+[ \t]+[\d.]+\s*(\n|$)"
    r"|\d+ @\S*\s[^\n]*->|\d+:[^\n>]+ -> \d+:)"
)
_UNDER_A_TITLE = re.compile(
    r"(?=\w)(?:[^\n]*+\n++){1,5}?"
    r"((?:NODES|DEMANDS)[ \t]+\d+[ \t]*\n|\?SNDlib|graph\s*\[|Creator \""
    r"|(?:strict )?(?:di)?graph\b[\w\" ]*\{|<\?xml|\{\s*\")"
)


def _is_containerlab(document: Document) -> bool:
    has_key = re.search(r"(?m)^topology:", document.head)
    return bool(has_key) and document.is_yaml


def _is_workbook(document: Document) -> bool:
    if document.opening.startswith(b"PK\x03\x04"):
        return b"xl/workbook." in document.data or b"content.xml" in document.data
    in_ole = document.opening.startswith(b"\xd0\xcf\x11\xe0")
    return in_ole and "Workbook".encode("utf-16-le") in document.data


def is_plan_archive(document: Document) -> bool:
    return document.opening.startswith(b"PK\x03\x04") and b"plan.npy" in document.data[-65_536:]


_DISTINCTIVE = (
    # What is not text comes first: the other formats' tests refuse it.
    Format("workbook", ".networks.workbook", (".xlsx", ".xlsm", ".xls", ".ods"), _is_workbook),
    Format("plan-npz", ".native.plan_file", (".npz",), is_plan_archive),
    Format("npy", ".traffic.npy", (".npy",), lambda file: file.opening.startswith(b"\x93NUMPY")),
    Format("repetita", ".networks.repetita", (".graph", ".demands"), _REPETITA),
    Format("sndlib", ".networks.sndlib", (), _SNDLIB),
    Format("graphml", ".networks.graphml", (".graphml",), _GRAPHML),
    Format("sndlib-xml", ".networks.sndlib_xml", (), _SNDLIB_XML),
    Format("totem", ".networks.totem", (), _TOTEM),
    Format("net2plan", ".networks.net2plan", (".n2p",), _NET2PLAN),
    Format("dot", ".networks.dot", (".dot", ".gv"), _DOT),
    Format("rocketfuel", ".networks.rocketfuel", (".intra", ".cch"), _ROCKETFUEL),
    Format("containerlab", ".networks.containerlab", (), _is_containerlab),
    Format("gml", ".networks.gml", (".gml",), _GML),
    Format("pyntm", ".networks.pyntm", (), _PYNTM),
    # It may be two documents, so it comes before the formats whose tests parse a file as one.
    Format("frr", ".networks.frr", (), _opens_with(r'\{\s*"ted"\s*:')),
    Format("plan", ".native.plan_file", (), _has_keys("trunks", "scenario")),
    Format("miniedit", ".networks.miniedit", (".mn",), _has_keys("switches", "links")),
    Format("node-link", ".networks.node_link", (), _is_node_link),
    # Reading it runs it, so content alone never chooses this one.
    Format("mininet", ".networks.mininet_topo", (".py",)),
)
_GENERAL = (
    Format("scenario", ".native.scenario_file", (".yaml", ".yml", ".json"), _is_tree),
    Format("csv", ".networks.csv_network", (".csv", ".tsv", ".txt")),
)


def all_formats() -> Iterator[Format]:
    """Added formats come before the general ones, so that they may be kinds of JSON or CSV."""
    yield from _DISTINCTIVE
    yield from _added_formats(tuple(sys.path))
    yield from _GENERAL


@cache
def _added_formats(search_path: tuple[str, ...]) -> list[Format]:
    """Found once for each ``sys.path``: the search takes longer than reading a small file."""
    from importlib.metadata import entry_points

    formats = []
    for entry in entry_points(group="routefw.formats"):
        try:
            if not isinstance(added := entry.load(), Format):
                raise TypeError(f"{entry.value} is not a Format")
            formats.append(added)
        except Exception as error:
            _log.warning('format "%s" failed to load, and is left out: %r', entry.name, error)
    return formats


def format_named(name: str) -> Format:
    for format in all_formats():
        if format.name == name.lower():
            return format
    raise InputError(unknown("format", name, (format.name for format in all_formats())))


def recognise(document: Document, may_have_title: bool = True) -> Format:
    name = document.name.lower()
    if name.endswith(".py"):
        return format_named("mininet")
    for format in all_formats():
        # An added format's extension counts as content would: its files may look like CSV.
        claimed = format not in _DISTINCTIVE and format not in _GENERAL
        if (claimed and name.endswith(format.extensions)) or format.recognise(document):
            return format
    if may_have_title and (titled := _UNDER_A_TITLE.match(document.head)):
        document.skip_title(before=titled[1])
        return recognise(document, may_have_title=False)
    for format in all_formats():
        if name.endswith(format.extensions):
            return format
    if document.head.startswith("<") or not re.search(r"[,;\t| ]", document.head):
        raise _not_read(document)
    return format_named("csv")


@contextmanager
def refuse_lookalike(document: Document, format: Format) -> Iterator[None]:
    """If a general format fails on a file that is plainly something else, say what that is."""
    try:
        yield
    except InputError as error:
        if format.name == "scenario" and not _is_scenario(document):
            raise _not_read(document) from None
        if format.name == "csv" and known_kind(document):
            raise _not_read(document) from None
        named_table = document.name.lower().endswith((".csv", ".tsv"))
        if format.name == "csv" and isinstance(error, MissingHeader) and not named_table:
            raise _not_read(document, f" As a table: {error}.") from None
        raise


def _is_scenario(document: Document) -> bool:
    """Whether it has a key of one, even misspelt. Bad JSON or YAML is refused as that."""
    if not _is_tree(document) and known_kind(document):
        return False
    ours = ("format", "nodes", "links", "demands", "services")
    keys = document.tree if isinstance(document.tree, dict) else ()
    return any(get_close_matches(key[:20].lower(), ours, cutoff=0.8) for key in keys)


def _not_read(document: Document, detail: str = "") -> InputError:
    document.place = None
    names = ", ".join(format.name for format in all_formats())
    return document.error(
        f"the format is not recognised: this looks like {looks_like(document)}.{detail} "
        f"The formats that routefw reads, and --from can name, are {names}"
    )
