"""A method whose mood is read from a file at each call. It hangs only once."""

import time
from pathlib import Path

from routefw import MethodOptions, Plan, hookimpl
from routefw.paths import ShortestPaths


class Options(MethodOptions):
    file: str = ""


@hookimpl
def compute_plan(scenario, options):
    file = Path(options.file)
    mood = file.read_text() if file.is_file() else ""
    if mood == "raise":
        raise ZeroDivisionError("on purpose")
    if mood == "hang":
        file.unlink()
        time.sleep(600)
    return Plan.from_arrays(scenario, ShortestPaths(scenario).routes())
