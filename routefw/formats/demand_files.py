"""Demands from a second file, or from several that make a series."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from routefw.formats.completion import complete
from routefw.formats.demand_columns import Matrices
from routefw.formats.draft import Draft
from routefw.formats.registry import recognise, refuse_lookalike
from routefw.formats.text.document import Document
from routefw.formats.text.names import natural_key
from routefw.formats.text.times import parse_times, time_in_name
from routefw.formats.traffic.series import require_size, settle_series
from routefw.model import InputError
from routefw.model.arrays import Floats, Ints, distinct

_EXTENSIONS = (
    ".xml",
    ".txt",
    ".csv",
    ".tsv",
    ".demands",
    ".dat",
    ".tm",
    ".hist",
    ".npy",
    ".n2p",
    ".xlsx",
)


def read_demands(document: Document, draft: Draft) -> None:
    """Add one file's demands to a draft that has its network."""
    with document.reading():
        format = recognise(document)
        if read := format.function("read_demands"):
            with refuse_lookalike(document, format):
                read(document, draft)
            return
        whole = Draft()
        # A Mininet file has no demands, so there is no reason to run it.
        if format.name != "mininet":
            format.function("read")(document, whole)
        document.place = None
        if whole.demands is None:
            raise InputError("this file has no demands")
        settle_series(document, whole)
        scenario = complete(whole, Document(document.name), capacity_mbps=1.0)
        demands, names = scenario.demand_arrays, list(whole.nodes)
        positions = np.zeros(len(names), np.int64)
        for node in np.union1d(demands.sources, demands.targets):
            positions[node] = draft.positions[draft.node_called(names[node])]
        draft.services |= whole.services
        draft.dropped += {kind: n for kind, n in whole.dropped.items() if "demand" in kind}
        draft.columns().adopt(scenario, positions)


def read_folder(folder: Document, draft: Draft) -> None:
    """A folder as the input: SNDlib or TOTEM snapshots, perhaps with their network among them."""
    files = _snapshot_files(folder)
    network = next((file for file in files if has_links(folder.beside(file))), None)
    document = folder.beside(network or files[0])
    with document.reading():
        recognise(document).function("read")(document, draft)
    if snapshots := [file for file in files if file != network]:
        draft.forget_demands()
        read_files(snapshots, folder, draft)


def read_series(folder: Document, draft: Draft) -> None:
    """The files of a folder. A network that lies among its snapshots is not one of them."""
    files = _snapshot_files(folder)
    snapshots = [file for file in files if not has_links(folder.beside(file))]
    read_files(snapshots if len(snapshots) == len(files) - 1 > 0 else files, folder, draft)


def read_files(files: Sequence[Path], whole: Document, draft: Draft, dated: bool = True) -> None:
    """A matrix, or a series, from each file. They go by their times if ``dated``, and have any."""
    parts, stamps, steps_s = list[Matrices](), list[str | None](), set[float | None]()
    for file in files:
        draft.interval_s = draft.measured_at = None
        # A collector that measured nothing may leave a file with nothing in it.
        if (document := whole.beside(file)).opening.strip():
            read_demands(document, draft)
        part, draft.matrices = draft.matrices or _one_matrix(draft), None
        if parts and np.array_equal(part.keys, parts[-1].keys):
            part.keys = parts[-1].keys
        parts.append(part)
        stamps.append(draft.measured_at)
        steps_s.add(draft.interval_s)
    starts = np.cumsum([0, *(len(part.mbps) for part in parts)])

    def name(row: int) -> str:
        at = int(np.searchsorted(starts, row, side="right")) - 1
        inside = f", {parts[at].name(row - starts[at])}" if starts[at + 1] - starts[at] > 1 else ""
        return files[at].name + inside

    times_s = None
    if all(part.times_s is not None for part in parts):
        times_s = np.concatenate([part.times_s for part in parts if part.times_s is not None])
    elif len(parts) == starts[-1] > 1:
        times_s = _times(stamps, whole) if all(stamps) else None
        if times_s is None:
            times_s = _times([time_in_name(file.stem) for file in files], whole)
    if times_s is not None and not dated and not (np.diff(times_s) > 0).all():
        times_s = None
    step_s = min(filter(None, steps_s), default=None)
    draft.matrices = Matrices(*_stacked(parts), name, times_s, step_s)


def _one_matrix(draft: Draft) -> Matrices:
    keys, mbps = draft.columns().take_all()
    return Matrices(keys, mbps[None, :], str)


def _stacked(parts: list[Matrices]) -> tuple[Ints, Floats]:
    """The keys of all the parts, and their rows one under another. Empties the parts."""
    every = np.concatenate(list({id(part.keys): part.keys for part in parts}.values()))
    keys = every[distinct(every)[0]]
    order, count = np.argsort(keys), sum(len(part.mbps) for part in parts)
    require_size(count, len(keys))
    mbps, start = np.zeros((count, len(keys))), 0
    for part in parts:
        columns = order[np.searchsorted(keys, part.keys, sorter=order)]
        np.add.at(mbps[start : start + len(part.mbps)].T, columns, part.mbps.T)
        start, part.mbps = start + len(part.mbps), np.empty((0, 0))
    return keys, mbps


def _times(texts: Sequence[str | None], whole: Document) -> Floats | None:
    """``None`` unless each file has a time of its own."""
    if None in texts or len(set(texts)) < len(texts):
        return None
    stamps = [str(text) for text in texts]
    try:
        return parse_times(stamps, [None] * len(stamps), whole, in_order=False)
    except InputError as error:
        whole.note(f"did not use the snapshots' times: {error}")
        return None


def has_links(document: Document) -> bool:
    if document.name.lower().endswith((".npy", ".xlsx")) or not document.opening.strip():
        return False
    return bool(re.search(r"<link\s|^LINKS\s*\(\s*[^\s)]", document.text, re.MULTILINE))


def _snapshot_files(folder: Document) -> list[Path]:
    try:
        files = [
            file
            for file in Path(folder.name).iterdir()
            if file.is_file() and not file.name.lower().startswith((".", "~", "readme", "licen"))
        ]
    except OSError as error:
        raise folder.error(str(error.strerror)) from None
    known = [file for file in files if file.suffix.lower() in _EXTENSIONS]
    # Such as X01, X02 or tm.0, tm.1.
    if not (files := known or [file for file in files if file.name[-1].isdigit()]):
        raise folder.error(f"this folder has no traffic snapshots ({', '.join(_EXTENSIONS)})")
    return sorted(files, key=lambda file: natural_key(file.name))
