"""The suite's judgement, in this process. ``test_conformance`` runs it as the command does."""

import pytest

import routefw
from routefw.kit.cases import conformance_cases
from routefw.kit.trial import PROMISES, run_case
from routefw.routing import Method, find_method
from routefw.routing.hosting.objects import as_plugin
from tests.kit.faulty import FAULTY, HONEST


def problems(method, **options):
    promises = [name for name in PROMISES if getattr(method.plugin, name, False)]
    for case in (*promises, *conformance_cases()):
        if problem := run_case(method, options, case).get("problem"):
            yield problem


@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_method_is_caught(name):
    plugin, message = FAULTY[name]
    assert any(message in problem for problem in problems(Method(name, as_plugin(plugin))))


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_method_passes(name):
    assert list(problems(Method(name, as_plugin(HONEST[name][0])))) == []


def test_a_bound_on_the_fair_rate_is_not_taken_for_one_on_the_total():
    assert list(problems(find_method("max-flow"), objective="fair")) == []


def test_the_result_names_what_was_skipped_and_which_promise_is_broken():
    def heeding(scenario):
        return routefw.plan(scenario, "cspf")

    plugin = {"compute_plan": routefw.hookimpl(heeding), "UNSUPPORTED": ["VPNs"], "OBLIVIOUS": True}
    result = routefw.check_plugin(Method("boastful", as_plugin(plugin)))
    verdicts = {case: verdict for case, verdict, _ in result.tables()[0].rows if verdict != "pass"}
    assert verdicts == {"services, VPNs and duplex": "skipped", "OBLIVIOUS": "FAIL"}
