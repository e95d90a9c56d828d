"""Plan files: self-contained, and they read back to an equal plan."""

import os

from routefw.formats.draft import Draft
from routefw.formats.native import plan_json, plan_npz
from routefw.formats.text.document import Document, FilePath, bulk_allocation
from routefw.formats.text.output import write_atomically
from routefw.model import InputError, Plan
from routefw.routing import plan_problem


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write a plan with its scenario, atomically: as JSON, or as arrays to a ``.npz`` file."""
    as_arrays = os.fspath(path).lower().endswith(".npz")
    write_atomically(path, plan_npz.write(_valid(plan)) if as_arrays else plan_to_json(plan))


def load_plan(path: FilePath) -> Plan:
    """Read a plan file of either kind, and check every route in it."""
    return _read_plan(Document.open(path))


def plan_from_json(data: bytes | str) -> Plan:
    """The checked plan that ``plan_to_json`` wrote. Touches no file and runs no code."""
    return _read_plan(Document.of("plan", data))


def plan_to_json(plan: Plan) -> bytes:
    """A plan as JSON, with one link, demand or trunk a line."""
    with bulk_allocation():
        return plan_json.write(_valid(plan))


def read(document: Document, draft: Draft) -> None:
    """A plan file as an input gives its scenario."""
    if document.data.startswith(plan_npz.ZIP):
        draft.adopt(_read_plan(document).scenario)
    else:
        draft.adopt(plan_json.read_scenario(document))


def _read_plan(document: Document) -> Plan:
    form = plan_npz if document.data.startswith(plan_npz.ZIP) else plan_json
    with document.reading(), bulk_allocation():
        return _valid(form.read(document))


def _valid(plan: Plan) -> Plan:
    if problem := plan_problem(plan, plan.scenario):
        raise InputError(problem)
    return plan
