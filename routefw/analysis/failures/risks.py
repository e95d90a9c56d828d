"""How likely each link and shared-risk group is to be down."""

import os
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

from routefw.analysis.failures.cases import risk_groups
from routefw.model import InputError, Network, unknown

if TYPE_CHECKING:
    from routefw.formats.text.table import Row, Table

DEFAULT_PROBABILITY = 0.001
Probabilities = Mapping[str, float] | str | os.PathLike[str]

_Key = tuple[str, int | str]
_COLUMNS = {
    "link": ("name", "cable", "element", "component", "risk"),
    "srlg": ("group", "shared-risk group", "risk group"),
    "source": ("from", "src", "node a"),
    "target": ("to", "dst", "destination", "node b"),
    "probability": ("failure probability", "unavailability", "prob", "p"),
    "availability": ("uptime",),
    "mtbf": ("mttf",),
    "mttr": (),
}


class Risk(NamedTuple):
    """Some links that are down together for a part of the time, whatever else is."""

    links: tuple[int, ...]
    probability: float
    is_default: bool


def risks_of(network: Network, default: float, given: Probabilities | None) -> list[Risk]:
    """Every cable and shared-risk group. ``given`` is by name, or is a CSV file."""
    _require_probability(default, "--probability")
    ledger = _Ledger(network)
    if isinstance(given, Mapping):
        for name, probability in given.items():
            ledger.enter(name, probability)
    elif given is not None:
        _read(given, ledger)
    cables: dict[_Key, tuple[int, ...]] = {("link", c[0]): c for c in network.cables.values()}
    return [
        Risk(links, ledger.given.get(key, default), key not in ledger.given)
        for key, links in (cables | ledger.groups).items()
    ]


class _Ledger:
    def __init__(self, network: Network) -> None:
        self._network, self.given = network, dict[_Key, float]()
        self.groups: dict[_Key, tuple[int, ...]] = {
            ("group", name): links for name, links in risk_groups(network).items()
        }
        self._cable_of = {link: c[0] for c in network.cables.values() for link in c}

    def enter(self, name: str, probability: float) -> None:
        """``A,B`` stands for each of the parallel cables between two nodes."""
        _require_probability(probability, f'the probability of "{name}"')
        keys: set[_Key] = {("group", name)}
        if not keys <= self.groups.keys():
            if "," not in name:
                known = [str(group) for _, group in self.groups]
                raise InputError(f"{unknown('shared-risk group', name, known)} A link is A,B")
            keys = {("link", self._cable_of[link]) for link in self._network.find_links(name)}
        for key in keys:
            if (earlier := self.given.setdefault(key, probability)) != probability:
                raise InputError(f'"{name}" has two probabilities: {earlier:g} and {probability:g}')


def _require_probability(value: float, what: str) -> None:
    if not (isinstance(value, Real) and 0 <= value <= 1):
        raise InputError(f"{what} must be from 0 to 1, not {value!r}")


def _read(path: str | os.PathLike[str], ledger: _Ledger) -> None:
    from routefw.formats import Document
    from routefw.formats.text.table import Table

    document = Document.open(path)
    with document.reading():
        measures = ("probability", "availability", "mtbf")
        found = (Table.find(document, _COLUMNS, [measure]) for measure in measures)
        table = next(filter(None, found), None) or Table.require(document, _COLUMNS, measures[:1])
        table.required = ()
        for row in table:
            document.place = row.line
            ends = ",".join(filter(None, (row.text("source"), row.text("target"))))
            if not (name := ends or row.text("link") or row.text("srlg")):
                raise InputError('name a "link", an "srlg", or a "source" and a "target"')
            ledger.enter(unicodedata.normalize("NFC", name), _probability(table, row))
        if not ledger.given:
            raise InputError("the table has no rows")
    document.warn()


def _probability(table: "Table", row: "Row") -> float:
    from routefw.formats.text.table import NO_VALUE
    from routefw.formats.text.units import parse_number

    for column in ("probability", "availability"):
        if (cell := row.text(column)).lower() not in NO_VALUE:
            percent = cell.endswith("%") or "%" in table.columns[column].heading
            part = parse_number(table.decimals.plain(cell.rstrip("% "))) / (100 if percent else 1)
            _require_probability(part, f"the {column}, unless it has a % sign,")
            return part if column == "probability" else 1 - part
    up_s, down_s = row.duration("mtbf", "h"), row.duration("mttr", "h")
    if not up_s or down_s is None:
        raise InputError('give a "probability", an "availability", or an "mtbf" and an "mttr"')
    return down_s / (up_s + down_s)
