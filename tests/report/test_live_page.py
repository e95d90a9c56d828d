"""What Chromium shows of a controller on real switches."""

import re
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import routefw
from routefw import Demand, Network, Scenario
from tests.controller.lab import PATIENCE_S, Lab
from tests.controller.ring import CABLES, call, plan_over

expect.set_options(timeout=1000 * PATIENCE_S)

MARKUP = '<img src=x onerror="alert(1)">'


@contextmanager
def traffic(lab, source, target):
    """Up to 0.4 Mbit/s, for a minute at most."""
    done, frame = threading.Event(), lab.frame(source, target, size=1000)

    def send():
        for _ in range(3000):
            if done.wait(0.02):
                return
            lab.backend.send(lab.wiring.port(lab.site(source)), frame)

    (sender := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        done.set()
        sender.join()


def wait_for_lines(page, style, links):
    """Until the lines that the map has in a style start at just these links' sources."""
    page.wait_for_function(
        """([style, links]) => {
          const trace = document.getElementById("map").data?.find((t) => t.name === style);
          const drawn = (trace?.x ?? []).flatMap((x, at) => (at % 3 ? [] : [[x, trace.x[at + 1]]]));
          return trace && `${drawn}` === `${links.map((id) => drawing.half(id).map(([x]) => x))}`;
        }""",
        arg=[style, sorted(links)],
        timeout=1000 * PATIENCE_S,
    )


@pytest.mark.browser
@pytest.mark.openvswitch
def test_the_page_follows_a_testbed_through_load_faults_and_a_restart(open_page):
    cables = [[MARKUP if node == "E" else node for node in ends] for ends in CABLES]
    network = Network.duplex((*ends, 0.02) for ends in cables)
    scenario = Scenario(network, [Demand("A", "D", 0.01), Demand("D", "A", 0.01)], name=MARKUP)
    with Lab(scenario) as lab:
        client = lab.start("--web", "0")
        address = re.search(r"web on ([\d.:]+)", lab.log)[1]
        page = open_page(f"http://{address}/", failed_requests=True)
        page.goto(f"http://{address}/")
        expect(page.locator("#empty")).to_be_visible()

        client.apply(plan_over("ABCD", backup="AEFD", scenario=scenario), wait_s=PATIENCE_S)
        expect(page.locator("#title")).to_have_text(f"A plan on {MARKUP}")
        expect(page.locator("#map .textpoint", has_text=MARKUP)).to_have_count(1)
        trunk = page.locator("#trunks tbody tr", has_text="A→D")
        with traffic(lab, "A", "D"):
            wait_for_lines(page, "full", [0, 2, 4])
            expect(trunk).to_contain_text(re.compile(r"up[\d.]+ kbit/s10 kbit/svia B, C"))
        page.locator("#busiest button", has_text="B→C").click()
        expect(page.locator("#trunks .search")).to_contain_text("1 trunk over B→C, out of 2")
        trunk.locator("button").click()
        expect(page.locator("#chosen")).to_contain_text(f"standing by: A → {MARKUP} → F → D")
        page.keyboard.press("Escape")

        assert client.admit(MARKUP, call(0.001)).admitted
        expect(page.locator("#connections tbody")).to_contain_text(f"{MARKUP}upA→D1 kbit/s")
        lab.set_cable("B,C", up=False)
        client.drain("A,B")
        wait_for_lines(page, "down", [2, 3])
        wait_for_lines(page, "drained", [0, 1])
        expect(trunk).to_contain_text(re.compile(r"backup.*via <img"))
        expect(page.locator("#events")).to_contain_text("link-downB,C")

        lab.kill()
        expect(page.locator("#contact")).to_have_text("no contact")
        client = lab.start("--web", address)
        expect(page.locator("#contact")).to_have_text("live")
        wider = scenario.replace(
            network=Network.duplex((*ends, 5) for ends in cables), name="wider"
        )
        client.apply(routefw.plan(wider, "ecmp"), wait_s=PATIENCE_S)
        expect(page.locator("#history tbody tr")).to_have_text(
            [re.compile("^2.*ecmpwider"), re.compile("^1")]
        )
        page.wait_for_function("() => drawing?.map.capacities[0] === 5")
        assert page.locator("img").count() == 0
