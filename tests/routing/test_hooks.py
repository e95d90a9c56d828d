"""How hooks are called: their arguments, wrappers, siblings, and what a method does not support."""

import json
import pickle
import shutil
import textwrap
import traceback
from types import SimpleNamespace

import pytest

import routefw
from routefw import (
    Decision,
    Demand,
    InfeasibleError,
    InputError,
    Link,
    MethodOptions,
    Network,
    Node,
    PluginError,
    Request,
    Router,
    Scenario,
    Service,
    hookimpl,
    use_plugin,
)
from routefw.controller.hooks.worker import Worker
from routefw.routing import Method, after_failure, discovery, find_method
from routefw.routing.hosting.support import KINDS
from tests.networks import diamond, diamond_scenario

pytestmark = pytest.mark.usefixtures("no_plugins")

HALVING = """
import routefw
class Options(routefw.MethodOptions):
    part: float = 0.5
@routefw.hookimpl(wrapper=True)
def compute_plan(scenario, *, options):
    arrays = (yield).arrays
    return routefw.Plan.from_arrays(
        scenario, arrays.routes, arrays.segment_lists, admitted=options.part
    )
"""


@pytest.fixture
def no_plugins(monkeypatch):
    monkeypatch.setattr(discovery, "_from_files", {})


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(textwrap.dedent(text))
    return file


def offer(name, **members):
    return use_plugin(SimpleNamespace(**members), name=name)


def marked(**metrics):
    return lambda scenario: routefw.plan(scenario).replace(metrics=metrics)


def test_keyword_only_arguments_are_passed():
    class Options(MethodOptions):
        size: int = 1

    def compute_plan(*, scenario, options=None, mine="kept"):
        return marked(size=options.size, mine=mine)(scenario)

    method = offer("mine", compute_plan=hookimpl(compute_plan), Options=Options)
    plan = routefw.plan(diamond_scenario(), method, options={"size": 3})
    assert plan.metrics == {"size": 3, "mine": "kept"}


def test_an_unknown_keyword_only_argument_is_refused_on_loading():
    with pytest.raises(PluginError, match=r'unknown argument "option". Did you mean "options"'):
        offer("mine", compute_plan=hookimpl(lambda *, option: None))


def test_two_implementations_need_an_order():
    def second(**marks):
        def when_busy(scenario):
            return marked(by="second")(scenario) if scenario.total_demand_mbps > 50 else None

        other = hookimpl(specname="compute_plan", **marks)(when_busy)
        return offer("mine", compute_plan=hookimpl(marked(by="first")), other=other)

    with pytest.raises(PluginError, match=r"compute_plan is implemented twice, by .*when_busy"):
        second()
    method, scenario = second(tryfirst=True), Scenario(diamond(), [Demand("A", "D", 1)])
    plans = [routefw.plan(scenario.scaled(load), method) for load in (1, 100)]
    assert [plan.metrics["by"] for plan in plans] == ["first", "second"]


def test_a_hook_that_a_file_defines_twice_is_refused(tmp_path):
    hook = "@routefw.hookimpl\ndef update_paths(): pass\n"
    with pytest.raises(PluginError, match="update_paths is defined twice, at lines 3 and 5"):
        use_plugin(write(tmp_path / "twice.py", "import routefw\n" + hook * 2))


def test_only_a_hook_with_wrappers_goes_through_pluggys_loop():
    def compute_plan(scenario):
        files = [frame.filename for frame in traceback.extract_stack(limit=6)]
        return marked(direct=not any("pluggy" in file for file in files))(scenario)

    def passing():
        return (yield)

    offer("mine", compute_plan=hookimpl(compute_plan))
    offer("passing", compute_plan=hookimpl(wrapper=True)(passing))
    plans = [routefw.plan(diamond_scenario(), name) for name in ("mine", "mine+passing")]
    assert [plan.metrics["direct"] for plan in plans] == [True, False]


def test_wrappers_nest_and_change_nothing_by_watching():
    calls = []

    def watcher(name):
        def compute_plan(rng):
            calls.append(name)
            rng.random()
            plan = yield
            calls.append(plan.method)
            return plan

        return offer(name, compute_plan=hookimpl(wrapper=True)(compute_plan))

    watcher("inner"), watcher("outer")
    offer("dice", compute_plan=hookimpl(lambda scenario, rng: marked(x=rng.random())(scenario)))
    plain, watched = (routefw.plan(diamond_scenario(), n) for n in ("dice", "dice+inner+outer"))
    assert watched.metrics == plain.metrics
    assert calls == ["outer", "inner", "dice+inner+outer", "dice+inner+outer"]


def test_a_wrapper_adjusts_replans_too_and_has_options_of_its_own(tmp_path):
    use_plugin(write(tmp_path / "halving.py", HALVING))
    options = {"part": 0.25, "max_routes": 9}
    plan = routefw.plan(diamond_scenario(), "ecmp+halving", options=options)
    assert plan.options == options
    assert after_failure(plan, (0, 1), "replan").plan.arrays.admitted.tolist() == [0.25]
    assert find_method("ecmp").oblivious
    assert not find_method("ecmp+halving").oblivious


def test_a_wrapper_sees_admissions_and_errors_and_may_be_of_the_old_style():
    def admit_request(request):
        outcome = yield
        if len(outcome.get_result().links) > 1:
            outcome.force_result(Decision.refuse("too long"))

    def compute_plan(scenario):
        try:
            return (yield)
        except InfeasibleError:
            return marked(rescued=True)(scenario)

    offer("short", admit_request=hookimpl(hookwrapper=True)(admit_request))
    router = Router(routefw.plan(diamond_scenario(), "cspf+short"))
    assert router.admit(1, Request("A", "B", 1, 1)).admitted
    assert router.admit(2, Request("A", "D", 1, 1)).reason == "too long"
    with pytest.raises(PluginError, match='"short" wraps only admit_request, which "ecmp" lacks'):
        find_method("ecmp+short")

    def give_up():
        raise InfeasibleError("no")

    offer("quitter", compute_plan=hookimpl(give_up))
    offer("rescue", compute_plan=hookimpl(wrapper=True)(compute_plan))
    assert routefw.plan(diamond_scenario(), "quitter+rescue").metrics == {"rescued": True}


def raising():
    return (yield).nothing


def forgetful():
    yield


def never_yielding():
    return
    yield


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (raising, r'"bad": compute_plan raised AttributeError.*test_hooks.py, line'),
        (forgetful, r'"ecmp\+bad": compute_plan returned None'),
        (never_yielding, "must yield once"),
    ],
)
def test_a_faulty_wrapper_is_named(wrapper, message):
    offer("bad", compute_plan=hookimpl(wrapper=True)(wrapper))
    with pytest.raises(PluginError, match=message):
        routefw.plan(diamond_scenario(), "ecmp+bad")


def test_a_wrapper_on_the_command_line_wraps_each_method_unless_a_name_places_it(cli, tmp_path):
    wrapper = use_plugin(write(tmp_path / "halving.py", HALVING))
    assert discovery.with_plugins([], [wrapper]) == ["shortest-path+halving"]
    assert discovery.with_plugins(["dar", "ecmp"], [wrapper]) == ["dar+halving", "ecmp+halving"]
    assert discovery.with_plugins(["ecmp", "ecmp+halving"], [wrapper]) == ["ecmp", "ecmp+halving"]
    result = cli("plan", "example:vpn", "--method=ecmp", "--plugin=halving.py", "--json").json
    assert result["method"] == "ecmp+halving"
    half_mbps = routefw.load("example:vpn").total_demand_mbps / 2
    assert result["unrouted_mbps"] == pytest.approx(half_mbps)


def with_siblings(folder, word):
    write(folder / "common.py", f"from words import chosen\nWORD = chosen.WORD + '{word}'")
    write(folder / "words" / "__init__.py", "from . import chosen")
    write(folder / "words" / "chosen.py", "WORD = 'from '")
    write(folder / "late.py", "END = '!'")
    write(folder / "json.py", "raise SystemExit('this is not the library')")
    text = """
        import json
        import routefw
        from common import WORD
        @routefw.hookimpl
        def compute_plan(scenario):
            import late
            return routefw.plan(scenario).replace(metrics={"word": json.dumps(WORD + late.END)})
    """
    return use_plugin(write(folder / f"{folder.name}.py", text))


def word_of(plan):
    return json.loads(plan.metrics["word"])


def test_each_plugin_gets_its_own_siblings_as_they_are_now(tmp_path):
    one, other = (with_siblings(tmp_path / name, name) for name in ("one", "other"))
    edited = with_siblings(tmp_path / "one", "an edit")
    words = [word_of(routefw.plan(diamond_scenario(), m)) for m in (one, other, edited)]
    assert words == ["from one!", "from other!", "from an edit!"]
    assert edited.source != one.source  # Kept runs go by this.


def test_siblings_and_wrappers_reach_a_hook_process_that_lacks_the_files(tmp_path):
    with_siblings(tmp_path / "far", "afar")
    use_plugin(write(tmp_path / "far" / "halving.py", HALVING))
    method, worker = find_method("far+halving"), Worker()
    shutil.rmtree(tmp_path / "far")
    try:
        plans = []
        for each in (method.parts[0], method):
            worker.call("bind", each, what="", timeout_s=120)
            plans += [worker.call("run", "compute_plan", diamond_scenario(), what="", timeout_s=60)]
    finally:
        worker.close()
    assert word_of(plans[0]) == "from afar!"
    assert plans[1].arrays.admitted.tolist() == [0.5]
    assert pickle.loads(pickle.dumps(method)).name == "far+halving"


def declaring(*kinds, **hooks):
    hooks = hooks or {"compute_plan": marked()}
    return offer("picky", UNSUPPORTED=kinds, **{name: hookimpl(f) for name, f in hooks.items()})


def served(**fields):
    return Scenario(diamond(), [Demand("A", "D", 1)], [Service("default", **fields)])


HAVING = {
    "duplex demands": Scenario(diamond(), [Demand("A", "D", 1, duplex=True)]),
    "VPNs": Scenario(diamond(), [Demand("A", "D", 1, vpn="red")]),
    "several services": Scenario(
        diamond(), [Demand("A", "D", 1, name) for name in "ab"], map(Service, "ab")
    ),
    "best-effort services": served(best_effort=True),
    "hop limits": served(hop_limit=3),
    "delay bounds": served(max_delay_s=1),
    "avoided links": served(avoid="satellite"),
    "unreachable demands": Scenario(Network.duplex([("A", "B", 1)], "D"), [Demand("A", "D", 1)]),
    "one-way links": Scenario(Network(map(Node, "AD"), [Link(0, "A", "D", 1)])),
    "parallel links": Scenario(Network.duplex([("A", "D", 1)] * 2)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_method_is_refused_just_the_input_that_it_does_not_support(kind):
    with pytest.raises(InputError, match=f'"picky" does not support {kind}, such as A.D'):
        routefw.plan(HAVING[kind], declaring(kind))
    routefw.plan(HAVING[kind], declaring(*KINDS.keys() - {kind}))
    assert f'``"{kind}"``' in routefw.hookspecs.__doc__


def test_unsupported_input_is_refused_wherever_a_method_runs():
    method = declaring("duplex demands", admit_request=lambda: Decision.accept((0, 2)))
    duplex, refusal = HAVING["duplex demands"], "does not support duplex demands"
    for start in (duplex, routefw.plan(duplex)):
        with pytest.raises(InputError, match=refusal):
            routefw.simulate(start, method, requests=10)
    assert refusal in str(routefw.compare(duplex, [method], simulate=False, workers=0).to_json())
    assert refusal in str(routefw.study(duplex, [method], optimum=False, workers=0).to_json())
    router = Router(routefw.plan(diamond_scenario(), method))
    assert refusal in router.admit(1, Request("A", "D", 1, 1, duplex=True)).reason


def test_a_failure_that_leaves_unsupported_input_keeps_the_old_plan():
    plan = routefw.plan(diamond_scenario(), declaring("unreachable demands"))
    force = after_failure(plan, plan.scenario.network.links_at("D"), "replan")
    assert "leaves unreachable demands" in force.note


def test_a_misspelt_kind_is_refused_on_loading():
    with pytest.raises(PluginError, match='Did you mean "duplex demands"'):
        Method("mine", SimpleNamespace(UNSUPPORTED=["duplex demand"]))
