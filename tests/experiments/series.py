"""A ring of three nodes with a series of loads, whose figures can be worked out by hand."""

from operator import itemgetter

from routefw import Demand, Network, Scenario, Series

DIRECT, ROUND = (0,), (2, 4)
"""The two routes from A to B. Every link has 10 Mbit/s."""


def series(*loads, back=0, to_c=0):
    """A→B takes each load in turn. B→A and A→C, if given, are steady."""
    network = Network.duplex([("A", "B", 10), ("A", "C", 10), ("C", "B", 10)])
    mean = float(sum(loads)) / len(loads)
    profile = Series(300, tuple(float(load) / mean for load in loads)) if len(loads) > 1 else None
    steady = [Demand(*ends, mbps) for ends, mbps in (("BA", back), ("AC", to_c)) if mbps]
    return Scenario(network, [Demand("A", "B", mean, profile=profile), *steady], name="ring")


def write_repetita(folder, name, *loads):
    """The same ring, with a demand file for each load."""
    folder.mkdir(exist_ok=True)
    arcs = [arc for a, b in ("01", "02", "21") for arc in (f"{a} {b}", f"{b} {a}")]
    edges = "".join(f"e{number} {arc} 1 10000 1\n" for number, arc in enumerate(arcs))
    (folder / f"{name}.graph").write_text(f"NODES 3\nA 0 0\nB 0 0\nC 0 0\nEDGES 6\n{edges}")
    for number, mbps in enumerate(loads):
        (folder / f"{name}.{number:04}.demands").write_text(f"DEMANDS 1\nd 0 1 {mbps * 1000}\n")


def pick(study, *fields):
    return list(map(itemgetter(*fields), study.rows()))


def same_rows(ours, theirs):
    """To the last bit, but for the time that they took."""
    ours, theirs = ([{**row, "solve_s": None} for row in rows] for rows in (ours, theirs))
    return bool(ours) and ours == theirs
