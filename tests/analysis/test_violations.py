"""Avoided tags, delay bounds and hop limits, against walking every route."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

import routefw
from routefw import InputError, Network, Service
from routefw.analysis.metrics.violations import Violations
from tests.plans import plans

SCENARIO = """
links:
  - {source: A, target: B, capacity: 1G, delay: 1ms, tags: [radio]}
  - {source: B, target: C, capacity: 1G, length: 400km}
services: [{name: voice, avoid: [radio], max_delay: 2.5ms, hop_limit: 1}]
demands: [{source: A, target: C, bandwidth: 5}, {source: B, target: C, bandwidth: 5}]
"""


@settings(max_examples=30)
@given(plans())
def test_every_broken_constraint_is_listed_and_no_other(plan):
    nodes, links = plan.scenario.network.nodes, plan.scenario.network.links
    links = [replace(k, delay_s=k.weight / 10, tags=("x",) * (k.id % 3 == 0)) for k in links]
    service = Service("default", hop_limit=1, avoid=("x",), max_delay_s=0.3)
    network = Network(nodes, links)
    plan = plan.replace(scenario=plan.scenario.replace(network=network, services=[service]))
    expected = set()
    for trunk in plan.trunks:
        usable = [route for route in trunk.routes if route.share or route.role != "primary"]
        for path in (route.links for route in usable if trunk.admitted):
            both = path + network.mirror(path) if trunk.demand.duplex else path
            broken = {
                "hop_limit": len(path) > 1,
                "max_delay_s": sum(links[k].weight for k in path) > 3,
                "avoid": any(links[k].tags for k in both),
            }
            expected |= {(trunk.name, constraint) for constraint in broken if broken[constraint]}
    assert {(v["name"], v["constraint"]) for v in Violations(plan)} == expected


def test_constraints_are_read_kept_in_a_plan_file_and_reported(tmp_path):
    (tmp_path / "net.yaml").write_text(SCENARIO)
    routefw.save_plan(routefw.plan(routefw.load(tmp_path / "net.yaml"), "ecmp"), tmp_path / "plan")
    assert [row[::2] for row in Violations(routefw.load_plan(tmp_path / "plan")).table(9).rows] == [
        ("A→C (voice)", 'crosses a link tagged "radio"'),
        ("A→C (voice)", "takes 3 ms, over the bound of 2.5 ms"),
        ("A→C (voice)", "has 2 hops, over the limit of 1"),
    ]


def test_a_delay_bound_must_be_above_zero():
    with pytest.raises(InputError, match='service "voice": the delay bound'):
        Service("voice", max_delay_s=0)
