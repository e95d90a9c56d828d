"""The report, opened in a real browser."""

from itertools import combinations

import pytest

import routefw
from routefw import Demand, Network, Plan, Route, Scenario, Segment, SegmentList, Series, Trunk
from routefw.controller import route_labels
from tests.analysis.test_traffic import grid
from tests.experiments.series import series

pytestmark = pytest.mark.browser


@pytest.fixture
def show(open_page, tmp_path):
    """Open a result's report."""
    file = tmp_path / "report.html"
    page = open_page(file.as_uri())

    def open_report(result, **options):
        routefw.write_report(result, file, **options)
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    return open_report


def figures(page):
    return page.locator(".figure:has(.main-svg) h2").all_inner_texts()


def protected_plan(a="A", b="B", c="C", d="D", **fields):
    network = Network.duplex([(a, b, 10), (b, d, 10), (a, c, 10), (c, d, 10)])
    scenario = Scenario(network, [Demand(a, d, 4)], name=a)
    trunk = Trunk(scenario.demands[0], [Route((0, 2)), Route((4, 6), "backup")])
    return Plan(scenario, [trunk], **fields)


def test_choosing_a_trunk_draws_its_routes_and_lists_its_labels(show):
    plan = protected_plan()
    page = show(routefw.evaluate(plan))
    drawn = "document.querySelector('.plot').data.filter(t => t.meta === 'route').length"
    assert page.evaluate(drawn) == 0
    page.select_option("#trunk", label="A→D")
    assert page.evaluate(drawn) == 2
    primary, backup = route_labels(plan)[plan.trunks[0].demand.key]
    listed = " ".join(page.inner_text("#routes").split())
    assert (
        f"primary, 100% A → B label {primary[0]} → D backup A → C label {backup[0]} → D" in listed
    )


def words(page, selector):
    return " ".join(page.inner_text(selector).split())


def band(page, name):
    """How many links the map draws in one band of its legend."""
    traces = "document.querySelector('.plot').data"
    return page.evaluate(f"{traces}.find(t => t.name === '{name}').x.length / 3")


def test_the_map_answers_for_a_link_a_failure_the_worst_case_and_a_series(show):
    network = protected_plan().scenario.network
    demands = [Demand("A", "D", 8, profile=Series(60, [0.5, 1.5])), Demand("B", "D", 3)]
    plan = routefw.plan(Scenario(network, demands), "ecmp")
    page = show(routefw.evaluate(plan, failures="links", reaction="local"))
    b, d = (page.locator(".wide .trace:last-child .point").nth(n).bounding_box() for n in (1, 2))
    x, y = (0.75 * b[k] + 0.25 * d[k] + 5 for k in "xy")
    page.mouse.move(x, y)
    page.wait_for_selector(".hovertext")
    page.mouse.click(x, y)
    page.wait_for_selector("#crossing td")
    assert words(page, "#crossing") == "7 of 10 Mbit/s, 70%. Weight 1. A→D 4 Mbit/s B→D 3 Mbit/s"
    assert band(page, "overloaded") == 0

    page.select_option("#view", label="Worst case of each link")
    assert band(page, "overloaded") == 3
    page.locator("#crossing").get_by_text("A,C").click()
    assert (band(page, "overloaded"), band(page, "down")) == (1, 2)
    assert words(page, "#crossing").endswith("110%. Weight 1. A→D 8 Mbit/s B→D 3 Mbit/s")
    page.locator("#crossing").get_by_text("A→D").click()
    assert words(page, "#routes").endswith("primary, 100% A → B → D")

    page.fill("#matrix", "1")
    assert (words(page, "#time"), band(page, "down")) == ("1, 00:01", 0)
    assert words(page, "#crossing").endswith("90%. Weight 1. A→D 6 Mbit/s B→D 3 Mbit/s")
    assert "Over the series" in figures(page)


def test_a_steered_half_admitted_trunk_of_countless_routes_and_long_tables(show):
    scenario = grid(10)
    segments = SegmentList([Segment("(1, 1)"), Segment("(9, 9)")])
    trunk = Trunk(scenario.demands[0], segment_lists=[segments], admitted=0.5)
    plan = Plan(scenario, [trunk], weights=[3] * len(scenario.network.links))
    page = show(routefw.evaluate(plan))
    page.select_option("#link", label="(0, 0)→(0, 1)")
    assert words(page, "#crossing").endswith("weight to 3, from 1. (0, 0)→(9, 9) 2 Mbit/s")
    page.select_option("#trunk", index=1)
    assert words(page, "#routes").startswith(
        "8 Mbit/s, of which 50% is admitted Segments, 100%: (1, 1), (9, 9) They stand for 25,740"
    )

    table = page.locator("section", has_text="Busiest links")
    assert table.locator("tbody tr").count() == 360
    table.get_by_role("searchbox").fill("(1, 1)→")
    loads = table.locator("tbody tr:not([hidden]) td:nth-child(2)")
    for reverse in (True, False):
        table.get_by_text("Load, Mbit/s").click()
        found = [float(text) for text in loads.all_text_contents()]
        assert found == sorted(found, reverse=reverse)
    assert 4 <= len(found) < 60
    assert found[0] < found[-1]


def test_every_node_is_named_and_the_map_fills_its_panel(show):
    page = show(
        routefw.evaluate(routefw.plan(routefw.load("topohub:topozoo/TataNld", demands="none")))
    )
    page.set_viewport_size({"width": 1300, "height": 900})
    boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
    names = page.locator(".wide .textpoint text").evaluate_all(boxes)
    assert len(names) == page.locator(".wide .trace:last-child .point").count() > 140
    for a, b in combinations(names, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 2
    panel = page.locator(".wide .plot").bounding_box()
    for axis, extent in (("x", "width"), ("y", "height")):
        assert max(n[axis] for n in names) - min(n[axis] for n in names) > 0.75 * panel[extent]


def test_a_difference_shows_both_plans(show):
    before = protected_plan()
    page = show(routefw.diff(before, routefw.plan(before.scenario, "ecmp")))
    assert (band(page, "to 25%"), band(page, "to 50%")) == (4, 0)
    page.select_option("#view", label="Before")
    assert (band(page, "to 25%"), band(page, "to 50%")) == (0, 2)
    assert "Trunks that move" in page.inner_text("main")


def test_names_stay_text(show):
    names = (
        "</script><script>alert(1)</script>",
        "<img src=x onerror=alert(2)>",
        "<b>x</b>",
        "$a%{x}",
    )
    page = show(routefw.evaluate(protected_plan(*names), failures="nodes"), command=["<i>", "a b"])
    page.select_option("#trunk", index=1)
    assert names[0] in page.inner_text("h1")
    assert sorted(page.locator(".wide .textpoint").all_text_contents()) == sorted(names)
    assert all(name in page.inner_text("#routes") for name in names)
    assert "'<i>' 'a b'" in page.inner_text("main")


def test_a_front_and_failures_are_plotted_and_can_be_saved(show):
    front = [{"cost": 1, "delay": 9}, {"cost": 5, "delay": 2}]
    plan = protected_plan(metrics={"front": front, "chosen": 1})
    page = show(routefw.evaluate(plan, failures="nodes"))
    assert {"Pareto front", "Failures that lose most", "Link loads"} < set(figures(page))
    assert page.evaluate("document.querySelectorAll('.plot')[1].data[1].x") == [5]
    with page.expect_download() as saving:
        page.locator(".figure", has_text="Pareto front").get_by_text("Save SVG").click()
    assert saving.value.suggested_filename == "pareto-front.svg"
    assert "Delay" in saving.value.path().read_text()


def test_a_network_without_links_has_a_report(show):
    plan = routefw.plan(Scenario(Network.duplex([], nodes="AB"), [Demand("A", "B", 1)]))
    assert "no path" in show(routefw.evaluate(plan)).inner_text("main")


def test_a_simulation_shows_blocking_over_time(show):
    scenario = routefw.load("example:ten-node-d")
    result = routefw.simulate(scenario, "dar", duration_s=1800, replications=2, workers=1)
    assert {"Blocking over time", "Blocking by service"} < set(figures(show(result)))


def test_a_comparison_plots_each_method_along_the_sweep(show):
    scenario, sweep = routefw.load("example:ten-node-a"), {"load": [1, 1.1]}
    result = routefw.compare(scenario, ["dar", "ecmp"], sweep=sweep, requests=5000, workers=1)
    page = show(result)
    series = page.evaluate("document.querySelector('.plot').data.map(t => [t.name, t.x, t.y])")
    for name, loads, blocking in series:
        runs = [run for run in result.to_json()["runs"] if run["method"] == name]
        assert (loads, blocking) == ([1, 1.1], [run["blocking"]["mean"] for run in runs])
    assert [name for name, _, _ in series] == ["dar", "ecmp"]


def test_a_study_draws_its_figures_and_moves_between_networks(show):
    odd = "<img src=x onerror=alert(1)>%{x}"
    networks = [series(4, 15), series(1, 2, 3).replace(name=odd)]
    page = show(routefw.study(networks, ["ecmp", "cspf"], failures="links", workers=0))
    assert {"Ratio to the optimum under failure", "Quality against solve time"} < {*figures(page)}
    assert odd in page.locator("section", has_text="By network, intact").inner_text()
    over_time = page.locator(".figure", has_text="Over time").locator(".plot")
    first_line = "plot => plot.data.find(trace => trace.visible).y"
    assert over_time.evaluate(first_line) == pytest.approx([0.4, 1.5])
    over_time.locator(".updatemenu-header").click()
    over_time.locator(".updatemenu-dropdown-button", has_text=odd).click()
    assert over_time.evaluate(first_line) == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.openvswitch
def test_an_emulation_shows_its_verdict_and_planned_against_measured(show):
    page = show(routefw.emulate(protected_plan(), backend="rootless", packets=200))
    assert page.inner_text("h1 em") == "passed"
    assert "Planned against measured" in figures(page)
