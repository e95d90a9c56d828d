"""Mininet topology files, as ``mn --custom FILE --topo NAME,ARGS`` takes them.

Reading one runs it.
"""

import ast
import ipaddress
import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.networks.mininet_export import losses, write
from routefw.formats.networks.mininet_parts import Device, Parts, Wire, read_parts
from routefw.formats.text.document import Document
from routefw.formats.text.units import parse_integer
from routefw.model import InputError, unknown

__all__ = ["losses", "read", "write"]

_MODULE = "mininet_topology"
_FIRST_ADDRESS = ipaddress.IPv4Address("10.0.0.1")
_NETWORK_CLASSES = {"Mininet", "MininetCluster", "MininetWithControlNet", "Containernet"}
_USE_A_TOPO = (
    "this script builds its own Mininet(). Move its addSwitch, addHost and addLink calls into "
    "build() of a Topo subclass, and the rest under `if __name__ == '__main__':`"
)
_PYTHON_2 = "this looks like Python 2. Convert it to Python 3: write print(…), range and items()"
_PYTHON_2_SIGNS = (
    *("Missing parentheses in call", "multiple exception types", "leading zeros", "'xrange'"),
    *("'iteritems'", "'itervalues'", "'has_key'", "'raw_input'", "'unicode'"),
)


def read(document: Document, draft: Draft, choice: str = "") -> None:
    """``choice`` is ``NAME,ARGS``. The name may be left out if the file has only one topology."""
    with _users_code(document):
        from mininet.util import splitArgs

        module = ast.parse(document.text, document.name)
        if line := _line_that_starts_a_network(module):
            raise document.error(_USE_A_TOPO, line)
        namespace = {"__name__": _MODULE, "__file__": document.name}
        exec(compile(module, document.name, "exec"), namespace)
        if not (topologies := _topologies(namespace)):
            builds = _called_names(module) & _NETWORK_CLASSES
            raise InputError(_USE_A_TOPO if builds else "found no Topo subclass, and no `topos`")
        name, arguments, keywords = splitArgs(choice)
        parts = _parts(_choose(topologies, name, namespace)(*arguments, **keywords))
    _count_ports_from_one(parts, document)
    read_parts(parts, document, draft)


@contextmanager
def _users_code(document: Document) -> Iterator[None]:
    """Lets a file import its neighbours and print, and turns its failures into messages."""
    path, logger_class = sys.path.copy(), logging.getLoggerClass()
    sys.path.append(os.path.dirname(os.path.abspath(document.name)))
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise _explain(error, document) from error
    finally:
        sys.path[:] = path
        logging.setLoggerClass(logger_class)  # Importing Mininet replaces it for everyone.


def _explain(error: BaseException, document: Document) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == document.name]
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == document.name:
        lines, cause = [error.lineno], f"{type(error).__name__}: {error.msg}"
    if isinstance(error, TabError) or any(sign in cause for sign in _PYTHON_2_SIGNS):
        cause = f"{_PYTHON_2} ({cause})"
    elif isinstance(error, TypeError) and "argument" in cause:
        cause += ". Arguments go after the name, as in FILE.py:NAME,4,k=2"
    return document.error(cause, lines[-1] if lines else None)


def _line_that_starts_a_network(module: ast.Module) -> int | None:
    """Found before the file runs, because such a script would create real interfaces."""
    functions = {s.name: _called_names(s) for s in module.body if isinstance(s, ast.FunctionDef)}
    starters = set(_NETWORK_CLASSES)
    while callers := {name for name, calls in functions.items() if calls & starters} - starters:
        starters |= callers
    for statement in module.body:
        guarded = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
        defines = isinstance(statement, ast.FunctionDef | ast.ClassDef)
        if not guarded and not defines and _called_names(statement) & starters:
            return statement.lineno
    return None


def _called_names(tree: ast.AST) -> set[str]:
    called = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {getattr(function, "id", None) or getattr(function, "attr", "") for function in called}


def _topologies(namespace: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """The ``topos`` dict, or else the file's own ``Topo`` classes that no other builds on."""
    if namespace.get("topos"):
        return dict(namespace["topos"])
    classes = _topo_classes(namespace)
    bases = {base for kind in classes.values() for base in kind.__bases__}
    return {name: kind for name, kind in classes.items() if kind not in bases}


def _topo_classes(namespace: dict[str, Any]) -> dict[str, type]:
    from mininet.topo import Topo

    return {
        name: value
        for name, value in namespace.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == _MODULE
    }


def _choose(topologies: dict[str, Any], name: str, namespace: dict[str, Any]) -> Any:
    if not name and len(topologies) > 1:
        raise InputError(f"choose a topology, as FILE.py:NAME: {', '.join(topologies)}")
    known = _topo_classes(namespace) | topologies
    if name and name not in known:
        raise InputError(unknown("topology", name, topologies))
    return known[name or next(iter(topologies))]


def _parts(topo: Any) -> Parts:
    from mininet.topo import Topo

    if not isinstance(topo, Topo):
        raise InputError(f"the topology gave {topo!r:.40}, not a Topo")
    parts = Parts()
    addresses = {name: _FIRST_ADDRESS + rank for rank, name in enumerate(topo.hosts())}
    for name in topo.nodes(sort=False):
        options = topo.nodeInfo(name)
        if topo.isSwitch(name) or "router" in getattr(options.get("cls"), "__name__", "").lower():
            parts.switches[str(name)] = Device((f"switch {name}",), options)
        else:
            address = {"ip": options.get("ip") or addresses[name]}
            parts.hosts[str(name)] = Device((f"host {name}",), options | address)
    for _, _, link in topo.links(withInfo=True):
        a, b = str(link["node1"]), str(link["node2"])
        ports = parse_integer(link["port1"]), parse_integer(link["port2"])
        parts.wires.append(Wire((f"link {a},{b}",), (a, b), ports, link))
    return parts


def _count_ports_from_one(parts: Parts, document: Document) -> None:
    """Mininet numbers a router's ports from 0, as a host's, and OpenFlow has no port 0."""
    ends = (zip(wire.ends, wire.ports, strict=True) for wire in parts.wires)
    from_zero = {name for pair in ends for name, port in pair if port == 0} & parts.switches.keys()
    for position, wire in enumerate(parts.wires):
        (a, b), (out, into) = wire.ends, wire.ports
        parts.wires[position] = wire._replace(
            ports=(out + (a in from_zero), into + (b in from_zero))
        )
    if from_zero:
        document.note(f"added 1 to the ports of {', '.join(sorted(from_zero))}, which count from 0")
