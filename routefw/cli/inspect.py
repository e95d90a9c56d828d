"""``routefw inspect``."""

import routefw
from routefw.cli.output import Output, progress
from routefw.cli.source import Source


def inspect(source: Source, output: Output) -> None:
    """Show what was read from an input, and what was assumed."""
    with progress("reading"):
        result = routefw.inspect(source.load(steady=True))
    output.show(result)
