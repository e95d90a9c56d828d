"""Reads networks, traffic, plans and inventories from files, and writes them.

Names are imported on first use, so that reading one format does not pay for the others.
"""

from typing import TYPE_CHECKING

from routefw._lazy import export_lazily

if TYPE_CHECKING:
    from routefw.formats.conversion import convert as convert
    from routefw.formats.draft import Draft as Draft
    from routefw.formats.examples import example_names as example_names
    from routefw.formats.inspection import inspect as inspect
    from routefw.formats.loading import is_plan_file as is_plan_file
    from routefw.formats.loading import load as load
    from routefw.formats.native.checking import scenario_schema as scenario_schema
    from routefw.formats.native.inventory import load_inventory as load_inventory
    from routefw.formats.native.inventory import save_inventory as save_inventory
    from routefw.formats.native.plan_file import load_plan as load_plan
    from routefw.formats.native.plan_file import plan_from_json as plan_from_json
    from routefw.formats.native.plan_file import plan_to_json as plan_to_json
    from routefw.formats.native.plan_file import save_plan as save_plan
    from routefw.formats.native.scenario_file import scenario_from_json as scenario_from_json
    from routefw.formats.native.scenario_file import scenario_to_json as scenario_to_json
    from routefw.formats.registry import Format as Format
    from routefw.formats.text.document import Document as Document
    from routefw.formats.text.output import write_atomically as write_atomically
    from routefw.formats.text.output import write_csv as write_csv
    from routefw.formats.text.table import read_table as read_table
    from routefw.formats.text.units import parse_duration as parse_duration
    from routefw.formats.text.units import parse_fault as parse_fault
    from routefw.formats.text.units import parse_rate as parse_rate

_PUBLIC = {
    ".native.checking": "scenario_schema",
    ".conversion": "convert",
    ".text.document": "Document",
    ".draft": "Draft",
    ".examples": "example_names",
    ".inspection": "inspect",
    ".native.inventory": "load_inventory save_inventory",
    ".loading": "is_plan_file load",
    ".text.output": "write_atomically write_csv",
    ".native.plan_file": "load_plan plan_from_json plan_to_json save_plan",
    ".registry": "Format",
    ".native.scenario_file": "scenario_from_json scenario_to_json",
    ".text.table": "read_table",
    ".text.units": "parse_duration parse_fault parse_rate",
}
export_lazily(__name__, _PUBLIC)
