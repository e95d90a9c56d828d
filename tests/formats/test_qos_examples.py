from collections import Counter

import pytest

import routefw
from routefw.analysis import link_loads


@pytest.mark.parametrize(
    ("name", "burstiness"), [("usnet", (1.5, 2.5)), ("usnet-r1", (1, 1)), ("usnet-r1-2", (1, 2))]
)
def test_usnet_offers_the_papers_request_mix(name, burstiness):
    scenario = routefw.load(f"example:{name}")
    assert (len(scenario.network.nodes), len(scenario.network.links)) == (24, 86)
    erlangs = Counter()
    for demand in scenario.demands:
        if calls := scenario.service(demand.service).calls:
            assert calls.burstiness == burstiness
            erlangs[calls.effective_mbps] += scenario.offered_erlangs(demand)
    rates = {0.1: 50, 0.15: 20, 0.6: 10, 1: 10, 2.5: 4, 5: 2, 10: 1}
    assert erlangs == pytest.approx({mbps: 7000 * rate / 97 for mbps, rate in rates.items()})


def test_usnet_best_effort_fits_in_a_fifth_of_each_link():
    scenario = routefw.load("example:usnet")
    steady = [d for d in scenario.demands if scenario.service(d.service).connectionless]
    loads = link_loads(routefw.plan(routefw.Scenario(scenario.network, steady, scenario.services)))
    assert 0 < loads.min() <= loads.max() < 160 / 5


@pytest.mark.parametrize("name", ["usnet", "eight-node"])
def test_qos_services_have_their_own_dscp_above_the_class_of_best_effort(name):
    services = routefw.load(f"example:{name}").services
    assert len({service.dscp for service in services}) == len(services)
    assert all((service.traffic_class == 0) == service.best_effort for service in services)
