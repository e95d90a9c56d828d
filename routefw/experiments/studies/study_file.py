"""A study written as YAML. Its keys are the command's flags, and its paths start at the file."""

import os
from pathlib import Path
from typing import Annotated, Any, Required

from pydantic import BeforeValidator, ConfigDict, Field, NonNegativeInt, PositiveInt, with_config
from typing_extensions import TypedDict

from routefw.analysis.failures.cases import FailureKind
from routefw.experiments.grid import parse_values
from routefw.experiments.studies.inputs import Input
from routefw.formats.completion import GENERATED
from routefw.formats.native.checking import checked
from routefw.formats.text.document import Document
from routefw.routing import Reaction, use_plugin
from routefw.routing.discovery import with_plugins

_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_entry(value: Any) -> Any:
    return {"input": value} if isinstance(value, str) else value


def _as_values(value: Any) -> Any:
    return parse_values(value) if isinstance(value, str) else value


def _as_setting(value: Any) -> Any:
    return None if value == "null" else value


_Texts = Annotated[list[str], BeforeValidator(_as_list)]
_Setting = Annotated[Any, BeforeValidator(_as_setting)]


class _Reading(TypedDict, total=False):
    demands: _Texts
    load: float
    capacity: str
    format: str
    charset: str
    decimal: str
    unit: str
    matrix: str
    step: str
    two_way: bool
    merge_names: bool
    hosts: str
    numbers: str
    dates: str
    link_ends: str


@with_config(_STRICT)
class _Network(_Reading, total=False):
    input: Required[str]
    name: str


@with_config(_STRICT)
class _Study(_Reading, total=False):
    networks: Required[
        Annotated[list[Annotated[_Network, BeforeValidator(_as_entry)]], BeforeValidator(_as_list)]
    ]
    methods: _Texts
    plugins: _Texts
    options: dict[str, _Setting]
    sweep: dict[str, Annotated[list[_Setting], BeforeValidator(_as_values)]]
    failures: FailureKind
    reaction: Reaction
    lag: NonNegativeInt
    every: PositiveInt
    optimum: bool
    gap: Annotated[float, Field(gt=0, lt=1)]
    seed: NonNegativeInt


def read_study(path: str | os.PathLike[str]) -> tuple[list[Input], dict[str, Any]]:
    """The file's networks, and the rest as arguments of ``study``. Its plugins are run."""
    document, folder = Document.open(path), Path(path).parent
    entry: dict[str, Any] = dict(checked(_Study, document.tree, document))
    shared = {key: entry.pop(key) for key in _Reading.__annotations__ if key in entry}
    inputs = []
    for network in entry.pop("networks"):
        reading = shared | network
        source, name = _located(reading.pop("input"), folder), reading.pop("name", None)
        if files := [_located(file, folder) for file in reading.pop("demands", ())]:
            reading["demands"] = files if len(files) > 1 else files[0]
        if "hosts" in reading:
            reading["hosts"] = _located(reading["hosts"], folder)
        inputs.append(Input(source, reading, name))
    plugins = [use_plugin(folder / file) for file in entry.pop("plugins", ())]
    return inputs, entry | {"methods": with_plugins(entry.get("methods", []), plugins)}


def _located(name: str, folder: Path) -> str:
    is_builtin = name.startswith(("example:", "topohub:")) or name in (*GENERATED, "none")
    return name if is_builtin else os.fspath(folder / os.path.expanduser(name))
