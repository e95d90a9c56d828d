"""Demands from a second file, or from a folder of them that makes a time series."""

import re
from array import array
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from routefw.formats.draft import Draft
from routefw.formats.registry import recognise
from routefw.formats.text.document import Document
from routefw.model import Demand, DemandKey, InputError, Series

DEFAULT_STEP_S = 300.0
_EXTENSIONS = (".xml", ".txt", ".csv", ".tsv", ".demands")


def read_demands(document: Document, draft: Draft) -> None:
    """Add one file's demands to a draft that has its network."""
    with document.reading():
        format = recognise(document)
        if read := format.function("read_demands"):
            read(document, draft)
            return
        whole = Draft()
        # A Mininet file has no demands, so there is no reason to run it.
        if format.name != "mininet":
            format.function("read")(document, whole)
        document.place = None
        if whole.demands is None:
            raise InputError("this file has no demands")
        draft.services |= whole.services
        for demand in whole.demands.values():
            source, target = draft.node_called(demand.source), draft.node_called(demand.target)
            draft.add_demand(replace(demand, source=source, target=target))


def read_folder(folder: Document, draft: Draft) -> None:
    """A folder as the input: SNDlib snapshots, perhaps with their network among them."""
    files = _snapshot_files(folder)
    network = next((file for file in files if _has_links(folder.beside(file))), None)
    document = folder.beside(network or files[0])
    with document.reading():
        recognise(document).function("read")(document, draft)
    if snapshots := [file for file in files if file != network]:
        draft.forget_demands()
        _read_snapshots(snapshots, folder, draft)


def read_series(folder: Document, draft: Draft) -> None:
    """Each demand gets its mean over the files, and a profile that steps through them."""
    _read_snapshots(_snapshot_files(folder), folder, draft)


def _has_links(document: Document) -> bool:
    return bool(re.search(r"<link\s|^LINKS\s*\(\s*[^\s)]", document.text, re.MULTILINE))


def _snapshot_files(folder: Document) -> list[Path]:
    try:
        files = [
            file
            for file in Path(folder.name).iterdir()
            if file.suffix.lower() in _EXTENSIONS
            and not file.name.lower().startswith((".", "readme"))
        ]
    except OSError as error:
        raise folder.error(str(error.strerror)) from None
    if not files:
        raise folder.error(f"this folder has no traffic snapshots ({', '.join(_EXTENSIONS)})")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _read_snapshots(files: list[Path], folder: Document, draft: Draft) -> None:
    loads: defaultdict[DemandKey, array[float]] = defaultdict(lambda: array("d", [0]) * len(files))
    seen: dict[DemandKey, Demand] = {}
    for step, file in enumerate(files):
        draft.demands = {}
        read_demands(folder.beside(file), draft)
        seen |= draft.demands
        for key, demand in draft.demands.items():
            loads[key][step] = demand.mbps
    if not draft.interval_s:
        folder.note(f"took the {len(files)} snapshots as {DEFAULT_STEP_S / 60:g} minutes apart")
    draft.demands = {}
    for key, series in loads.items():
        mean = sum(series) / len(series)
        factors = tuple(mbps / mean for mbps in series) if mean else (0.0,)
        profile = Series(draft.interval_s or DEFAULT_STEP_S, factors)
        draft.add_demand(replace(seen[key], mbps=mean, profile=profile))
