"""Plans of every kind on any small network, and a plain reference for where their traffic goes."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import product

import networkx as nx
from hypothesis import strategies as st

from routefw import Demand, Plan, Route, Scenario, Segment, SegmentList, Trunk, Unrouted
from tests.networks import networks, simple_paths


@st.composite
def plans(draw, max_nodes=5):
    """Split, protected and alternate routes, segment lists, weights, duplex and partial trunks."""
    network = draw(networks(max_nodes))
    names, count = list(network.index), len(network.links)
    pairs = draw(st.permutations([(a, b) for a in names for b in names if a != b]))[:5]
    demands = [Demand(*p, draw(st.integers(1, 4)), duplex=draw(st.booleans())) for p in pairs]
    trunks, unrouted = [], []
    for demand in demands:
        paths = simple_paths(network, demand.source, demand.target)
        if paths := [path for path in paths if is_live(network, path, (), demand.duplex)]:
            trunk = draw(_explicit(demand, paths) | _steered(network, demand))
            trunks.append(replace(trunk, admitted=draw(st.sampled_from([1, 1, 0.5, 0]))))
        else:
            unrouted.append(Unrouted(demand, "no path"))
    weights = draw(st.just(()) | st.tuples(*[st.integers(1, 3)] * count))
    return Plan(
        Scenario(network, demands), draw(st.permutations(trunks)), unrouted, weights=weights
    )


@st.composite
def failed_plans(draw, max_nodes=5):
    """A plan, and the ids of some links that are down: whole cables, and perhaps one direction."""
    plan = draw(plans(max_nodes))
    network = plan.scenario.network
    cables = draw(st.lists(st.sampled_from(list(network.cables.values())), min_size=1, max_size=2))
    halves = draw(st.lists(st.sampled_from(range(len(network.links))), max_size=1))
    return plan, frozenset({*halves, *(link for cable in cables for link in cable)})


def _shares(draw):
    return draw(st.sampled_from([(1.0,), (0.75, 0.25), (0.25, 0.25, 0.5), (0.0, 1.0, 0.0)]))


@st.composite
def _explicit(draw, demand, paths):
    path = st.sampled_from(paths)
    routes = [Route(draw(path), "primary", share) for share in _shares(draw)]
    for role in draw(st.lists(st.sampled_from(["backup", "alternate"]), max_size=3)):
        routes.append(Route(draw(path), role))
    return Trunk(demand, routes, draw(st.sampled_from(["ordered", "sticky"])))


@st.composite
def _steered(draw, network, demand):
    graph, lists = _graph(network, network.weights, (), demand.duplex), []
    for share in _shares(draw):
        here, segments = demand.source, []
        for _ in range(draw(st.integers(0, 2))):
            onward = [(Segment(node), node) for node in sorted(nx.descendants(graph, here))]
            onward += [(Segment(link=k), b) for _, b, k in graph.out_edges(here, keys=True)]
            if onward := [step for step in onward if nx.has_path(graph, step[1], demand.target)]:
                segment, here = draw(st.sampled_from(onward))
                segments.append(segment)
        last = [Segment(demand.target)] * (here != demand.target)
        lists.append(SegmentList(segments + last, share))
    return Trunk(demand, segment_lists=lists)


def is_live(network, path, down, duplex):
    back = [network.links[link].reverse for link in path] if duplex else []
    return None not in back and set(down).isdisjoint([*path, *back])


def _graph(network, weights, down, duplex):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.index)
    for link in network.links:
        if is_live(network, [link.id], down, duplex):
            graph.add_edge(link.source, link.target, key=link.id, weight=weights[link.id])
    return graph


@lru_cache(256)
def _towards(network, weights, target, down, duplex):
    graph = _graph(network, weights, down, duplex)
    return graph, nx.single_source_dijkstra_path_length(graph.reverse(copy=False), target)


def ecmp_paths(network, weights, source, target, down=(), duplex=False):
    """Each shortest path with its share, by networkx's distances. Empty if there is none."""
    graph, left = _towards(network, tuple(weights), target, frozenset(down), duplex)

    def onward(node):
        hops = [
            (link, to)
            for _, to, link, weight in graph.out_edges(node, keys=True, data="weight")
            if to in left and left[to] + weight == left[node]
        ]
        paths = {(k, *p): share / len(hops) for k, to in hops for p, share in onward(to).items()}
        return {(): 1.0} if node == target else paths

    return onward(source) if source in left else {}


def reference_routes(plan, trunk, down=(), reaction="local"):
    """A trunk's paths in force with their shares, by the rule as the manual words it."""
    network, shares = plan.scenario.network, Counter()

    def live(path):
        return is_live(network, path, down, trunk.demand.duplex)

    for one in trunk.segment_lists:
        legs = _legs(plan, trunk, one, down if reaction == "local" else ())
        for choice in product(*(leg.items() for leg in legs)):
            share = one.share
            for _, part in choice:
                share *= part
            shares[sum((path for path, _ in choice), ())] += share
    for primary in () if trunk.segment_lists else trunk.primaries:
        backups = sorted(trunk.backups, key=lambda r: len(set(r.links) & set(primary.links)))
        choices = [[primary], backups[:1]]
        if reaction == "local":
            first_live = (
                [r for r in rs if live(r.links)][:1] for rs in (backups, trunk.alternates)
            )
            choices += [next(first_live), trunk.primaries, next(first_live)]
        heirs = next(filter(None, ([r for r in rs if live(r.links)] for rs in choices)), [])
        for heir in heirs:
            total = sum(r.share for r in heirs)
            part = heir.share / total if total else 1 / len(heirs)
            shares[heir.links] += primary.share * part
    return {path: share for path, share in shares.items() if share and live(path)}


def _legs(plan, trunk, one, down):
    network, here, legs = plan.scenario.network, trunk.source, []

    def between(a, b):
        return ecmp_paths(network, plan.igp_weights, a, b, down, trunk.demand.duplex)

    for segment in one.segments:
        start, end, hop = segment.node, segment.node, ()
        if segment.node is None:
            link = network.links[segment.link]
            start, end, hop = link.source, link.target, (link.id,)
        usable = is_live(network, hop, down, trunk.demand.duplex)
        if usable and between(here, start) and between(end, trunk.target):
            legs += [between(here, start), {hop: 1.0}]
            here = end
    return [*legs, between(here, trunk.target)]


def reference_loads(plan, down=(), reaction="local"):
    network, loads = plan.scenario.network, [0.0] * len(plan.scenario.network.links)
    for trunk in plan.trunks:
        for path, share in reference_routes(plan, trunk, down, reaction).items():
            for link in path + network.mirror(path) if trunk.demand.duplex else path:
                loads[link] += trunk.bandwidth_mbps * trunk.admitted * share
    return loads


def as_shares(routes):
    shares = Counter()
    for route in routes:
        shares[route.links] += route.share
    return dict(shares)
