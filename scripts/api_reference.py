"""Rewrites docs/api.md from the code. A test holds the page to it, and so pins the public API."""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from routefw import hookspecs
from routefw.routing.hosting.method import HOOKS

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
PACKAGES = (
    *("routefw", "routefw.paths", "routefw.optimize", "routefw.teletraffic", "routefw.formats"),
    *(
        "routefw.analysis",
        "routefw.simulation",
        "routefw.experiments",
        "routefw.api",
        "routefw.controller",
    ),
    "routefw_emulation",
)
GENERATORS = {"metro": "metro_scenario", "vpn": "vpn_scenario"}
INTRODUCTION = """\
# API reference

What this page lists keeps working in later releases; anything else may change. Each command is the
function of the same name in `routefw`, and `help()` gives its details. Bandwidth is in Mbit/s and
time in seconds, unless a name says otherwise. `python scripts/api_reference.py` rewrites the page.

```python
import routefw

plan = routefw.plan(routefw.load("topohub:topozoo/Abilene"), "ecmp")
print(routefw.evaluate(plan).max_utilization)
```
"""


def page() -> str:
    return f"{INTRODUCTION}\n" + "\n".join(_lines()).replace("``", "`") + "\n"


def _lines() -> Iterator[str]:
    yield "## Hooks\n"
    yield inspect.cleandoc(hookspecs.__doc__ or "").partition("\n\n")[2]
    for name in HOOKS:
        hook = getattr(hookspecs, name)
        yield f"\n### `{name}{_parameters(hook)}`\n\n{inspect.getdoc(hook)}"
    seen = set()
    for package in PACKAGES:
        module = import_module(package)
        yield f"\n## {package}\n\n| Name | What it is |\n|---|---|"
        for name in sorted(module.__all__):
            if id(value := getattr(module, name)) not in seen:
                seen.add(id(value))
                yield _row(name, value)
    yield "\n## routefw.generators\n\n| Name | What it is |\n|---|---|"
    for module_name, name in GENERATORS.items():
        function = getattr(import_module(f"routefw.generators.{module_name}"), name)
        yield _row(f"{module_name}.{name}", function)


def _row(name: str, value: Any) -> str:
    value = getattr(value, "py_func", value)
    if name in _VALUES:
        return f"| `{name}` | {_VALUES[name]} |"
    summary = " ".join((value.__doc__ or "").strip().partition("\n\n")[0].split())
    if inspect.isclass(value) and issubclass(value, Exception):
        return f"| `{name}` | {summary} |"
    members = ", ".join(f"`{member}`" for member in _members(value) if _is_promised(name, member))
    cell = f"{summary} Has {members}." if members else summary
    signature = "" if name in _NOT_BUILT_BY_CALLERS else _parameters(value)
    return f"| `{name}{signature}` | {cell.replace('|', '∣')} |"


def _is_promised(owner: str, member: str) -> bool:
    name = member.partition("(")[0]
    if owner in _ONLY:
        return name in _ONLY[owner].split()
    return name not in _EXCEPT.get(owner, "").split()


def _members(value: Any) -> Iterator[str]:
    if not inspect.isclass(value) or value.__name__ == "MethodOptions":
        return
    if value.__name__ in _NOT_BUILT_BY_CALLERS:
        yield from (name for name in inspect.get_annotations(value) if not name.startswith("_"))
    bases = [base for base in value.__mro__ if base is value or base.__name__ == "_Rows"]
    fields = (
        {field.name for field in dataclasses.fields(value)}
        if dataclasses.is_dataclass(value)
        else ()
    )
    for name, member in (item for base in bases for item in vars(base).items()):
        if name.startswith("_") or name in fields:
            continue
        if isinstance(member, property | cached_property):
            yield name
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            yield name + _parameters(getattr(value, name))


def _parameters(function: Any) -> str:
    """Names, and a mark for the optional ones: types and defaults are one ``help()`` away."""
    parameters = [
        parameter.replace(
            annotation=parameter.empty,
            default=parameter.empty if parameter.default is parameter.empty else ...,
        )
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "…")


_VALUES = {
    "COOKIE": "The cookie of every flow that the controller installs.",
    "Event": "`Arrival`, `Departure`, `Update`, `FaultChange` or `Failover`.",
    "Match": "Which packets belong to a connection; a message of the gRPC API.",
    "Path": "A tuple of link ids, from source to target.",
    "Progress": "A function that shows the user one line of progress.",
    "SHARE_STEPS": "Switches round a trunk's shares to this many parts.",
    "hookimpl": "The decorator that marks a hook.",
}
# These classes have further members, which only routefw's own parts use.
_ONLY = {
    "Check": "name what status expected measured problems reason ok",
    "Document": "name data text json lines error note rate",
    "Draft": "add_node mention_node node_called add_cable add_link add_demand",
    "Estimate": "of",
    "Format": "",
    "Plan": "from_routes from_arrays from_weights arrays igp_weights carried_over replace "
    "trunk_index",
    "Router": "state admit release set_links update",
    "RouteArrays": "from_rows lengths take join of path paths total link_totals",
    "SegmentArrays": "from_rows lengths take join of",
    "Study": "resumed ok failures summary by_network columns rows to_json tables",
    "Tls": "",
    "Trace": "request",
}
_EXCEPT = {
    "MatrixSeries": "is_about_mean profiles",
    "Scenario": "positions_of",
    "Series": "faster period_s starts_s steps_at",
}
_NOT_BUILT_BY_CALLERS = {
    *("Assessment", "Check", "Comparison", "Document", "Draft", "Emulation", "Evaluation"),
    *("Failure", "Journey", "LinkState", "Measurements", "MethodOptions", "Prediction", "Rules"),
    *("Availability", "Difference", "Simulation", "Solution", "Split", "Study"),
}

if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
