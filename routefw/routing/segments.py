"""Where segments lead on an IGP, and the fewest segments for a route."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

from routefw.model import Path
from routefw.model.igp import Igp

Segments = tuple[int, ...]
"""As in ``SegmentArrays``: a node's position, or ``~link``."""
Flow = Mapping[int, float]
"""By link id, the part of some traffic that crosses it."""


class ShortestPaths:
    """An IGP's paths, one pair at a time. Nodes are given by position."""

    def __init__(self, igp: Igp) -> None:
        self.igp = igp
        self._starts: list[int] = igp.network.sources.tolist()
        self._ends: list[int] = igp.network.targets.tolist()
        self._ways: dict[int, dict[int, list[int]]] = {}
        self._flows: dict[tuple[int, int], Flow] = {}

    def ways(self, target: int) -> Mapping[int, list[int]]:
        """By node, the links over which it splits what it sends to a target."""
        if target not in self._ways:
            ways = defaultdict(list)
            for link in self.igp.next_hops(target).tolist():
                ways[self._starts[link]].append(link)
            self._ways[target] = dict(ways)
        return self._ways[target]

    def end(self, segment: int) -> int:
        return segment if segment >= 0 else self._ends[~segment]

    def legs(self, source: int, segments: Iterable[int]) -> Iterator[tuple[int, int]]:
        """Each segment's start and the segment, but for those that name their own start."""
        for segment in segments:
            if segment != source:
                yield source, segment
            source = self.end(segment)

    def pin(self, links: Path, nameless: Container[int] = ()) -> Segments:
        """The fewest segments that allow this path and no other. None is a ``nameless`` node.

        A part of an only shortest path is one too, so it is best to make each as long as it can be.
        """
        segments, end = [], len(links)
        while end:
            node, start = self._ends[links[end - 1]], end
            ways = {} if node in nameless else self.ways(node)
            while start and ways.get(self._starts[links[start - 1]]) == [links[start - 1]]:
                start -= 1
            segments.append(node if start < end else ~links[end - 1])
            end = min(start, end - 1)
        return tuple(reversed(segments))

    def flow(self, source: int, segments: Segments) -> Flow:
        total = defaultdict[int, float](float)
        for start, segment in self.legs(source, segments):
            leg = self._spread(start, segment) if segment >= 0 else {~segment: 1.0}
            for link, part in leg.items():
                total[link] += part
        return dict(total)

    def _spread(self, source: int, target: int) -> Flow:
        if (source, target) not in self._flows:
            ways, flow, front = self.ways(target), defaultdict[int, float](float), {source: 1.0}
            while front:
                passed, front = front, defaultdict(float)
                for node, part in passed.items():
                    for link in ways.get(node, ()):
                        flow[link] += part / len(ways[node])
                        front[self._ends[link]] += part / len(ways[node])
            self._flows[source, target] = dict(flow)
        return self._flows[source, target]

    def routes(self, source: int, segments: Segments) -> Iterator[Path]:
        """The routes that segments allow. They can be very many."""
        waiting: list[tuple[Path, int, int]] = [((), source, 0)]
        while waiting:
            links, node, done = waiting.pop()
            if done == len(segments):
                yield links
            elif (segment := segments[done]) < 0:
                waiting.append(((*links, ~segment), self._ends[~segment], done + 1))
            elif segment == node:
                waiting.append((links, node, done + 1))
            else:
                onward = reversed(self.ways(segment).get(node, ()))
                waiting += (((*links, link), self._ends[link], done) for link in onward)
