"""Writes a new plugin package from the template beside this file."""

import os
import re
import tempfile
from importlib.metadata import entry_points
from pathlib import Path
from string import Template

from routefw.model import InputError

_TEMPLATE = Path(__file__).with_name("template")


def new_plugin(name: str, parent: str | os.PathLike[str] = ".") -> Path:
    """Write an installable package with a working method into ``parent/name``, and return that."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(f'"{name}" cannot name a method; use letters, digits and hyphens: my-idea')
    if name in entry_points(group="routefw.methods").names:
        raise InputError(f'a method named "{name}" is already installed; choose another name')
    folder = Path(parent, name)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} already exists; choose another name, or move it away")
    words = {"name": name, "module": f"routefw_{name.replace('-', '_').lower()}"}
    with tempfile.TemporaryDirectory(dir=parent) as scratch:
        draft = Path(scratch, name)
        for source in _TEMPLATE.rglob("*.template"):
            relative = str(source.relative_to(_TEMPLATE).with_suffix(""))
            target = draft / relative.replace("MODULE", words["module"])
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(Template(source.read_text("utf-8")).substitute(words), "utf-8")
        draft.replace(folder)
    return folder
