"""Write a routing method once; analyse it, simulate it, install it and prove it with packets.

Every public name is imported on first use, so that ``import routefw`` costs nothing.
"""

from typing import TYPE_CHECKING

from routefw._lazy import export_lazily

if TYPE_CHECKING:
    from routefw._compiling import kernel as kernel
    from routefw.analysis import diff as diff
    from routefw.analysis import evaluate as evaluate
    from routefw.controller import rules as rules
    from routefw.controller import serve as serve
    from routefw.experiments import compare as compare
    from routefw.experiments import study as study
    from routefw.formats import convert as convert
    from routefw.formats import inspect as inspect
    from routefw.formats import load as load
    from routefw.formats import load_plan as load_plan
    from routefw.formats import save_plan as save_plan
    from routefw.hookspecs import MethodOptions as MethodOptions
    from routefw.hookspecs import Progress as Progress
    from routefw.hookspecs import SizeLimit as SizeLimit
    from routefw.hookspecs import hookimpl as hookimpl
    from routefw.kit import check_plugin as check_plugin
    from routefw.kit import new_plugin as new_plugin
    from routefw.model import Calls as Calls
    from routefw.model import Decision as Decision
    from routefw.model import Demand as Demand
    from routefw.model import DemandArrays as DemandArrays
    from routefw.model import Fault as Fault
    from routefw.model import InfeasibleError as InfeasibleError
    from routefw.model import InputError as InputError
    from routefw.model import Inventory as Inventory
    from routefw.model import Link as Link
    from routefw.model import LinkState as LinkState
    from routefw.model import MatrixSeries as MatrixSeries
    from routefw.model import Measurements as Measurements
    from routefw.model import Network as Network
    from routefw.model import Node as Node
    from routefw.model import Path as Path
    from routefw.model import Plan as Plan
    from routefw.model import PluginError as PluginError
    from routefw.model import Request as Request
    from routefw.model import Route as Route
    from routefw.model import RouteArrays as RouteArrays
    from routefw.model import RoutefwError as RoutefwError
    from routefw.model import Scenario as Scenario
    from routefw.model import Segment as Segment
    from routefw.model import SegmentArrays as SegmentArrays
    from routefw.model import SegmentList as SegmentList
    from routefw.model import Series as Series
    from routefw.model import Service as Service
    from routefw.model import Sinusoid as Sinusoid
    from routefw.model import Site as Site
    from routefw.model import Trunk as Trunk
    from routefw.model import Unrouted as Unrouted
    from routefw.model import to_bps as to_bps
    from routefw.report import write_report as write_report
    from routefw.routing import Router as Router
    from routefw.routing import methods as methods
    from routefw.routing import plan as plan
    from routefw.routing import use_plugin as use_plugin
    from routefw.simulation import simulate as simulate
    from routefw_emulation import emulate as emulate

__version__ = "0.1.0"

_PUBLIC = {
    "routefw.model": (
        "Calls Decision Demand DemandArrays Fault InfeasibleError InputError Inventory Link "
        "LinkState Measurements Network Node Path Plan PluginError Request Route RouteArrays "
        "RoutefwError Scenario Segment SegmentArrays SegmentList "
        "MatrixSeries Series Service Sinusoid Site Trunk Unrouted to_bps"
    ),
    "routefw.hookspecs": "MethodOptions Progress SizeLimit hookimpl",
    "routefw._compiling": "kernel",
    "routefw.routing": "Router methods plan use_plugin",
    "routefw.formats": "convert inspect load load_plan save_plan",
    "routefw.analysis": "diff evaluate",
    "routefw.simulation": "simulate",
    "routefw.experiments": "compare study",
    "routefw.controller": "rules serve",
    "routefw.report": "write_report",
    "routefw.kit": "check_plugin new_plugin",
    "routefw_emulation": "emulate",
}
export_lazily(__name__, _PUBLIC)
