"""Lets a package import each of its public names on first use."""

import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any


def export_lazily(package: str, names_by_module: Mapping[str, str]) -> None:
    """Give a package its ``__all__``, and resolve those names when they are asked for.

    A module that starts with a dot is relative to the package; its names are separated by spaces.
    Type checkers see none of this, so the package also imports them under ``TYPE_CHECKING``.
    """
    homes = {name: module for module, names in names_by_module.items() for name in names.split()}
    namespace = vars(sys.modules[package])

    def resolve(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = getattr(import_module(homes[name], package), name)
        return namespace[name]

    namespace.update(__all__=sorted(homes), __getattr__=resolve, __dir__=lambda: sorted(homes))
