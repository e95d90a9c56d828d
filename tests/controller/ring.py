"""The network of these tests: A to D by B and C, or by E and F."""

from routefw import Demand, Network, Plan, Request, Route, Scenario, Trunk

CABLES = ("AB", "BC", "CD", "AE", "EF", "FD")
NETWORK = Network.duplex((a, b, 10.0) for a, b in CABLES)
SCENARIO = Scenario(NETWORK, [Demand("A", "D", 1.0), Demand("D", "A", 1.0)], name="ring")


def path(nodes):
    ids = {link.source + link.target: link.id for link in NETWORK.links}
    return tuple(ids[nodes[at : at + 2]] for at in range(len(nodes) - 1))


def nodes_on(links):
    return "".join(NETWORK.nodes_on(tuple(links)))


def plan_over(*primaries, backup=None, scenario=SCENARIO, **fields):
    """Every demand from A to D takes these routes in equal shares, and the others their mirror."""

    def routes(demand):
        step = 1 if demand.source == "A" else -1
        shared = [Route(path(nodes[::step]), share=1 / len(primaries)) for nodes in primaries]
        return shared + ([Route(path(backup[::step]), "backup", 0.0)] if backup else [])

    return Plan(scenario, [Trunk(demand, routes(demand)) for demand in scenario.demands], **fields)


def call(mbps=1.0, source="A", target="D", **fields):
    return Request(source, target, mbps, mbps, **fields)


NORTH, SOUTH = plan_over("ABCD"), plan_over("AEFD")
BOTH = plan_over("ABCD", "AEFD")
PROTECTED = plan_over("ABCD", backup="AEFD")
