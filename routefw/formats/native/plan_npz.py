"""A plan as numpy arrays in a zip archive. Nothing in it is a pickle.

The array ``plan`` holds the bytes of a JSON plan without trunks, and the others hold the rest.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.formats.native import plan_json
from routefw.formats.native.checking import checked
from routefw.formats.native.scenario_file import exact_scenario, scenario_tree
from routefw.formats.native.schema import PLAN_FORMAT
from routefw.formats.text.document import MAX_BYTES, Document
from routefw.formats.text.json_tree import dump_json
from routefw.model import DemandArrays, InputError, Plan, RouteArrays, Scenario, SegmentArrays
from routefw.model.arrays import sealed
from routefw.model.plan_arrays import PlanArrays
from routefw.model.series import MatrixSeries

ZIP = b"PK\x03\x04"

_DEMAND_COLUMNS = ("sources", "targets", "mbps", "services", "vpns", "duplex")
_PLAN_COLUMNS = ("admitted", "sticky", "trunks", "unrouted")
_MOST_GROWTH = 200
"""How many times its own size an archive may unpack to, beyond the first few megabytes."""


def write(plan: Plan) -> bytes:
    scenario, arrays = plan.scenario, plan.arrays
    members: dict[str, Any] = {name: getattr(arrays, name) for name in _PLAN_COLUMNS}
    for kind, rows in (("routes", arrays.routes), ("segment_lists", arrays.segment_lists)):
        members |= {f"{kind}.{field.name}": getattr(rows, field.name) for field in fields(rows)}
    reasons = {reason: number for number, reason in enumerate(dict.fromkeys(arrays.reasons))}
    members["reasons"] = np.array([reasons[reason] for reason in arrays.reasons], np.int64)

    demands, series = scenario.demand_arrays, scenario.series
    # Profiles that are not one series have no columns, and stay in the JSON with their demands.
    if not demands.profiles or (series and all(demands.profiles)):
        scenario = scenario.replace(demands=())
        members |= {f"demands.{name}": getattr(demands, name) for name in _DEMAND_COLUMNS}
        if series:
            members |= {f"series.{f.name}": getattr(series, f.name) for f in fields(series)}
    header = {"format": PLAN_FORMAT, "scenario": scenario_tree(scenario), "trunks": []}
    names = {"reasons": list(reasons), "vpns": demands.vpn_names}
    members["names"] = np.frombuffer(json.dumps(names).encode(), np.uint8)
    members["plan"] = np.frombuffer(dump_json(plan_json.settings(plan) | header), np.uint8)
    members = {name: _narrowed(values) for name, values in members.items()}
    np.savez(content := io.BytesIO(), **members)
    return content.getvalue()


def _narrowed(values: Any) -> NDArray[Any]:
    array: NDArray[Any] = np.asarray(values)
    if array.dtype.kind != "i" or not array.size:
        return array
    return array.astype(np.min_scalar_type(min(int(array.min()), -int(array.max()) - 1)))


def read(document: Document) -> Plan:
    try:
        return _plan(_members(document.data), document)
    except KeyError as error:
        raise InputError(f"this is not a whole plan archive: {error} is missing") from None
    except _DAMAGE as error:
        raise InputError(f"this plan archive is damaged: {error}") from None


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError),
    *(ValueError, TypeError, IndexError, MemoryError, SyntaxError),
)


def _members(data: bytes) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limit = min(max(_MOST_GROWTH * len(data), 2**26), 2 * MAX_BYTES)
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InputError(f"it unpacks to more than the limit of {limit >> 20:,} MiB")
        return {
            name.removesuffix(".npy"): sealed(np.lib.format.read_array(archive.open(name)))
            for name in archive.namelist()
        }


def _plan(members: Mapping[str, NDArray[Any]], document: Document) -> Plan:
    header = Document.of(document.name, members["plan"].tobytes())
    with header.reading():
        entry = plan_json.outline(header)
        scenario = exact_scenario(entry["scenario"], header, ("scenario",))
        names = checked(dict[str, list[str]], json.loads(members["names"].tobytes()), header)
    if "demands.sources" in members:
        scenario = _with_demands(scenario, members, names["vpns"])

    def columns(kind: str, of: Any) -> dict[str, NDArray[Any]]:
        return {field.name: members[f"{kind}.{field.name}"] for field in fields(of)}

    arrays = PlanArrays(
        RouteArrays(**columns("routes", RouteArrays)),
        SegmentArrays(**columns("segment_lists", SegmentArrays)),
        reasons=[names["reasons"][number] for number in members["reasons"].tolist()],
        **{name: members[name] for name in _PLAN_COLUMNS},
    )
    given = {
        k: v for k, v in entry.items() if k not in ("format", "scenario", "trunks", "unrouted")
    }
    return Plan.of_arrays(scenario, arrays, **given)


def _with_demands(
    scenario: Scenario, members: Mapping[str, NDArray[Any]], vpn_names: list[str]
) -> Scenario:
    columns: dict[str, Any] = {name: members[f"demands.{name}"] for name in _DEMAND_COLUMNS}
    if "series.factors" in members:
        clock = float(members["series.step_s"]), members["series.times_s"]
        columns["profiles"] = MatrixSeries(members["series.factors"], *clock).profiles()
    return scenario.replace(demands=DemandArrays(**columns, vpn_names=vpn_names))
