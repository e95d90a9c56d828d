"""Routes and segment lists, each kind in one flat array with offsets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, ClassVar, Self, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model.arrays import Floats, Ints, Mask, column, offsets_of, sealed, spans, sums
from routefw.model.network import Network, Path
from routefw.model.trunk import Role, Route, Segment, SegmentList

ROLES: tuple[Role, ...] = get_args(Role)
PRIMARY, ALTERNATE, BACKUP = range(3)

_STEPS_AT_ONCE = 2**17
_R = TypeVar("_R", bound="_Rows")


@dataclass(frozen=True, eq=False, init=False)
class _Rows:
    """Rows of unequal length, each of which serves a share of one demand."""

    demands: Ints
    offsets: Ints
    shares: Floats

    _STEPS: ClassVar[str]
    """The name of the flat array."""

    def _set(
        self, demands: ArrayLike, offsets: ArrayLike, steps: ArrayLike, shares: ArrayLike | None
    ) -> None:
        demands, steps = column("demands", demands, np.int64), column(self._STEPS, steps, np.int32)
        offsets = column("offsets", offsets, np.int64, len(demands) + 1)
        if offsets[0] or offsets[-1] != len(steps) or (offsets[1:] < offsets[:-1]).any():
            raise ValueError(f"offsets must rise from 0 to the number of {self._STEPS}")
        shares = column("shares", 1.0 if shares is None else shares, np.float64, len(demands))
        vars(self).update({self._STEPS: steps}, demands=demands, offsets=offsets, shares=shares)

    @classmethod
    def from_rows(
        cls, demands: ArrayLike, rows: Iterable[Iterable[int]], *columns: ArrayLike | None
    ) -> Self:
        """Build from one sequence for each row. The other columns follow as in the constructor."""
        listed = [tuple(row) for row in rows]
        build: Any = cls
        arrays: Self = build(demands, offsets_of([*map(len, listed)]), [*chain(*listed)], *columns)
        return arrays

    def __len__(self) -> int:
        return len(self.demands)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would restore the arrays as writable ones.
        return _assembled, (type(self), self._columns())

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def lengths(self) -> Ints:
        """The number of hops, or of segments, in each row."""
        return sealed(np.diff(self.offsets))

    def take(self, rows: NDArray[np.integer] | Mask) -> Self:
        """Some rows, by number or by mask."""
        if rows.dtype == np.bool_ and rows.all():
            return self
        columns, lengths = self._columns(), self.lengths[rows]
        steps = columns.pop(self._STEPS)[spans(columns.pop("offsets")[:-1][rows], lengths)]
        taken = {name: values[rows] for name, values in columns.items()}
        return _assembled(type(self), {**taken, "offsets": offsets_of(lengths), self._STEPS: steps})

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The rows of several, one after another."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.from_rows((), ())
        names = parts[0]._columns().keys() - {"offsets"}
        joined = {n: np.concatenate([getattr(part, n) for part in parts]) for n in names}
        joined["offsets"] = offsets_of(np.concatenate([part.lengths for part in parts]))
        return _assembled(cls, joined)

    def by_demand(self) -> Self:
        """The rows in order of demand. Each demand's own keep their order."""
        if (self.demands[1:] >= self.demands[:-1]).all():
            return self
        return self.take(np.argsort(self.demands, kind="stable"))

    def of(self, demands: ArrayLike) -> Self:
        """The rows of some demands. They must be in order of demand already, as in a plan."""
        return self.take(self.rows_of(demands))

    def rows_of(self, demands: ArrayLike) -> Ints:
        """The numbers of the rows that ``of`` takes."""
        wanted = np.atleast_1d(np.asarray(demands, np.int64))
        first = np.searchsorted(self.demands, wanted)
        return spans(first, np.searchsorted(self.demands, wanted, "right") - first)

    def renumbered(self, positions: Ints) -> Self:
        """Demand *d* becomes ``positions[d]``. Where that is -1, its rows are left out."""
        moved = replace(self, demands=positions[self.demands])
        return moved.take(moved.demands >= 0).by_demand()

    def rows(self) -> Iterator[tuple[int, tuple[int, ...], float]]:
        """Each row's demand, steps and share."""
        return zip(self.demands.tolist(), self._tuples(), self.shares.tolist(), strict=True)

    def _tuples(self, first: int = 0, end: int | None = None) -> Iterator[tuple[int, ...]]:
        offsets = self.offsets[first : None if end is None else end + 1]
        steps = getattr(self, self._STEPS)[offsets[0] : offsets[-1]].tolist()
        return (tuple(steps[a:b]) for a, b in pairwise((offsets - offsets[0]).tolist()))

    def blocks(self) -> Iterator[tuple[slice, NDArray[np.int32]]]:
        """Runs of rows with their steps, short enough that work on them stays in the cache."""
        marks = np.searchsorted(self.offsets, range(0, self.offsets[-1], _STEPS_AT_ONCE))
        steps = getattr(self, self._STEPS)
        for first, end in pairwise(sorted({0, *marks.tolist(), len(self)})):
            yield slice(first, end), steps[self.offsets[first] : self.offsets[end]]


def _assembled(cls: type[_R], columns: dict[str, NDArray[Any]]) -> _R:
    """From new arrays, which need no copying."""
    return cls(**{name: sealed(values) for name, values in columns.items()})


@dataclass(frozen=True, eq=False, init=False)
class RouteArrays(_Rows):
    """Explicit routes as read-only arrays.

    Route *r* serves the demand at position ``demands[r]`` of the scenario, over the link ids
    ``links[offsets[r]:offsets[r + 1]]``. ``roles`` are 0 for primary, 1 for alternate and 2 for
    backup, and ``shares`` are as in ``Route``. By default each is a primary with share 1.
    """

    links: NDArray[np.int32]
    roles: NDArray[np.int8]

    _STEPS = "links"

    def __init__(
        self,
        demands: ArrayLike,
        offsets: ArrayLike,
        links: ArrayLike,
        shares: ArrayLike | None = None,
        roles: ArrayLike | None = None,
    ) -> None:
        self._set(demands, offsets, links, shares)
        roles = column("roles", PRIMARY if roles is None else roles, np.int8, len(self))
        vars(self).update(roles=roles)

    def path(self, row: int) -> Path:
        return tuple(self.links[self.offsets[row] : self.offsets[row + 1]].tolist())

    def paths(self) -> Iterator[Path]:
        return self._tuples()

    def total(self, per_link: NDArray[Any]) -> Floats:
        """For each route, the sum over its links of a value by link id."""
        totals, values = np.zeros(len(self)), np.asarray(per_link, np.float64)
        for rows, links in self.blocks():
            lengths = self.lengths[rows]
            filled = np.add.reduceat(values[links], offsets_of(lengths)[:-1][lengths > 0])
            totals[rows][lengths > 0] = filled
        return totals

    def link_totals(self, per_route: NDArray[Any], size: int) -> Floats:
        """For each of ``size`` links, the sum of a value over the routes that cross it."""
        totals = np.zeros(size)
        for rows, links in self.blocks():
            totals += sums(links, np.repeat(per_route[rows], self.lengths[rows]), size)
        return totals


@dataclass(frozen=True, eq=False, init=False)
class SegmentArrays(_Rows):
    """Segment lists as read-only arrays, laid out like ``RouteArrays``.

    A segment is a node's position in ``network.nodes``, or ``~link`` for one link. Plain ECMP is
    the list of the target alone.
    """

    segments: NDArray[np.int32]

    _STEPS = "segments"

    def __init__(
        self,
        demands: ArrayLike,
        offsets: ArrayLike,
        segments: ArrayLike,
        shares: ArrayLike | None = None,
    ) -> None:
        self._set(demands, offsets, segments, shares)


def route_objects(routes: RouteArrays, first: int = 0, end: int | None = None) -> list[Route]:
    roles = map(ROLES.__getitem__, routes.roles[first:end].tolist())
    return list(map(Route, routes._tuples(first, end), roles, routes.shares[first:end].tolist()))


def list_objects(lists: SegmentArrays, network: Network) -> list[SegmentList]:
    # Reversed, so that ~link indexes the links from the end.
    segments = [Segment(name) for name in network.index]
    segments += [Segment(link=link.id) for link in reversed(network.links)]
    rows = (tuple(map(segments.__getitem__, row)) for row in lists._tuples())
    return list(map(SegmentList, rows, lists.shares.tolist()))


def loads_on(routes: RouteArrays, mbps: Floats, duplex: Mask, network: Network) -> Floats:
    """Link loads, given each route's Mbit/s and whether it also runs in the other direction."""
    size = len(network.links)
    loads = routes.link_totals(mbps, size)
    if duplex.any():
        loads += network.of_reverses(routes.link_totals(mbps * duplex, size))
    return loads


def link_marks(network: Network) -> Floats:
    """A fixed random number for each link. Their sum over a route tells it from other routes."""
    return np.random.default_rng(0).random(len(network.links))
