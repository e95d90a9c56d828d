"""``routefw methods``."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

import routefw
from routefw.cli.choice import Plugins, method_names, use_plugins
from routefw.cli.output import Json, print_json


def methods(
    name: Annotated[
        str | None,
        typer.Argument(autocompletion=method_names, help="Explain this method's options."),
    ] = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """List the routing methods, their hooks and their options."""
    from routefw.model import Table
    from routefw.report import print_tables
    from routefw.routing import find_method
    from routefw.routing.discovery import describe_method

    use_plugins(plugins)
    found = [describe_method(find_method(name).name)] if name else routefw.methods()
    if as_json:
        print_json({"methods": [asdict(method) for method in found]})
    elif name:
        method = found[0]
        options = [
            (option, json.dumps(about["default"]).strip('"'), about["help"])
            for option, about in method.options.items()
        ]
        title, note = f"{name}: {method.summary}", f"Hooks: {', '.join(method.hooks)}."
        if method.unsupported:
            note += f" It does not support {', '.join(method.unsupported)}."
        print_tables([Table(title, ("Option", "Default", "Meaning"), options, note)])
    else:
        rows = [
            (m.name, ", ".join(m.hooks), f"BROKEN: {m.error}" if m.error else m.summary)
            for m in found
        ]
        note = "`routefw methods NAME` explains a method's options."
        print_tables([Table("", ("Method", "Hooks", "Summary"), rows, note)])
