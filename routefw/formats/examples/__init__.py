"""The built-in scenarios, ``example:NAME``.

Each module here has ``EXAMPLES``, a dict from a name to a function that builds the scenario.
"""

import csv
import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.resources import files

from routefw.model import InputError, Scenario, unknown


def example_names() -> list[str]:
    """The names that may follow ``example:``."""
    return sorted(name for examples in _each_module() for name in examples)


def load_example(name: str) -> Scenario:
    for examples in _each_module(likely=name.replace("-", "_")):
        if name in examples:
            return examples[name]()
    raise InputError(unknown("example", name, example_names()))


def rows_of(table: str) -> list[dict[str, str]]:
    """The rows of the CSV file of that name in this folder."""
    return list(csv.DictReader((files(__name__) / f"{table}.csv").read_text("utf-8").splitlines()))


def _each_module(likely: str = "") -> Iterator[dict[str, Callable[[], Scenario]]]:
    """The module named like the example comes first, so that the others need not be imported."""
    modules = [module.name for module in pkgutil.iter_modules(__path__)]
    for module in sorted(modules, key=lambda module: not likely.startswith(module)):
        yield import_module(f"{__name__}.{module}").EXAMPLES
