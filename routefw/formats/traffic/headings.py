"""What people call the columns of a list of demands or of links."""

ENDS: dict[str, tuple[str, ...]] = {
    "source": (
        *("from", "src", "origin", "source node", "from node", "src node", "source id", "ingress"),
        *("node a", "node 1", "site a", "a end", "endpoint a", "router a", "start", "a", "u", "s"),
    ),
    "target": (
        *("to", "dst", "destination", "dest", "target node", "to node", "dst node", "dest node"),
        *("destination node", "target id", "egress", "sink", "node b", "node z", "node 2"),
        *("site b", "site z", "b end", "z end", "endpoint b", "router b", "end", "b", "z", "v"),
        *("t", "d"),
    ),
}
TRAFFIC = ("traffic", "load", "volume", "demand value", "offered load", "offered traffic")
DEMANDS = ENDS | {
    "demand": (*TRAFFIC, "value", "amount", "size", "flow"),
    "bandwidth": ("mbps", "rate", "bw", "throughput"),
    "erlangs": ("erlang", "offered erlangs"),
    "service": ("class", "service class", "traffic class"),
    "vpn": ("vrf",),
    "duplex": ("bidirectional",),
}
