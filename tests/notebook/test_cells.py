"""Methods that are defined in a cell, and what a notebook shows."""

import threading
from html.parser import HTMLParser

import pytest
from jupyter_client.manager import run_kernel

import routefw
from routefw import Demand, MethodOptions, Network, Plan, PluginError, Scenario, hookimpl
from routefw.routing import after_failure, discovery, find_method
from tests.networks import diamond_scenario


@pytest.fixture(autouse=True)
def no_plugins(monkeypatch):
    monkeypatch.setattr(discovery, "_from_files", {})


class Options(MethodOptions):
    part: float = 0.5


def policing(scenario, options):
    return Plan.from_weights(scenario, admitted=options.part)


class FixedPart:
    def __init__(self, part=0.5):
        self.part = part

    @hookimpl
    def compute_plan(self, scenario):
        return Plan.from_weights(scenario, admitted=self.part)


@pytest.mark.parametrize(
    ("definition", "name"),
    [
        (policing, "policing"),
        (FixedPart, "fixed-part"),
        (FixedPart(), "fixed-part"),
        ({"compute_plan": hookimpl(policing), "Options": Options, "other": 1}, "notebook"),
    ],
)
def test_a_function_a_class_an_object_or_a_namespace_is_a_method(definition, name):
    plan = routefw.plan(diamond_scenario(), definition)
    assert (plan.method, plan.arrays.admitted.tolist()) == (name, [0.5])
    assert find_method(name).name == name


def test_a_plan_is_replanned_by_the_definition_that_made_it():
    plans = [routefw.plan(diamond_scenario(), FixedPart(part)) for part in (0.25, 0.75)]
    replanned = [after_failure(plan, (0, 1), "replan").plan for plan in plans]
    assert [plan.arrays.admitted[0] for plan in replanned] == [0.25, 0.75]


def test_a_definition_may_not_take_an_installed_name():
    def ecmp(scenario):
        return Plan.from_weights(scenario)

    with pytest.raises(PluginError, match=r"already defined by package routefw.*name="):
        routefw.plan(diamond_scenario(), ecmp)


def test_a_method_that_cannot_travel_runs_here_and_says_why(caplog):
    lock = threading.Lock()

    def guarded(scenario):
        with lock:
            return Plan.from_weights(scenario)

    why = '"guarded" cannot run in another process, because "lock" is'
    assert not routefw.compare(diamond_scenario(), guarded, simulate=False).failures
    assert why in caplog.text
    with pytest.raises(PluginError, match=why):
        routefw.study(diamond_scenario(), guarded, workers=2)
    with pytest.raises(PluginError, match=why):
        routefw.check_plugin(guarded)


class Markup(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_what_is_shown():
    odd = '</svg><script>"$x$'
    scenario = Scenario(Network.duplex([(odd, "B", 10)]), [Demand(odd, "B", 5)], name=odd)
    method = routefw.use_plugin(FixedPart(1), name=odd)
    for result in (routefw.plan(scenario, method), routefw.study(scenario, method, workers=0)):
        shown = Markup(result._repr_html_())
        assert odd in shown.text
        assert {"svg", "polyline", "table"} <= shown.tags
        assert "script" not in shown.tags


CELLS = [
    '''
import os, routefw
scenario = routefw.load("example:ten-node-a")
HERE = os.getpid()

class Options(routefw.MethodOptions):
    scale: float = 1
    """Multiplies the part."""

def policed(scenario, options):
    part = 1 if os.getpid() == HERE else 0.5
    return routefw.Plan.from_weights(scenario, admitted=part * options.scale)
''',
    """
(run,) = routefw.compare(scenario, policed, options={"scale": 0.5}, simulate=False, workers=1).runs
assert abs(run["delivered_share"] - 0.25) < 1e-9, run
""",
    "routefw.plan(scenario, policed)",
]


def test_a_method_from_a_real_kernels_cell_runs_in_a_worker_and_its_plan_is_drawn(
    tmp_path, monkeypatch
):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    messages = []
    with run_kernel(cwd=tmp_path, startup_timeout=120) as kernel:
        for cell in CELLS:
            reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=240)
            assert reply["content"]["status"] == "ok", reply["content"]["traceback"]
    (shown,) = (m["content"]["data"] for m in messages if m["msg_type"] == "execute_result")
    assert "policed" in Markup(shown["text/html"]).text
