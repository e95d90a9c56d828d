"""A plain OpenFlow switch, written from the specification, that follows every choice at once."""

from collections import Counter
from ipaddress import IPv4Address

IN_PORT = 0xFFFFFFF8
IPV4, MPLS = 0x0800, 0x8847
_LABEL_FIELDS = "mpls_label", "mpls_tc"


class Switches:
    """Runs compiled rules. Nothing leaves by a port in ``dead``, and groups can watch for that."""

    def __init__(self, layout, rules, down=()):
        self.layout = layout
        self.entries = {dpid: rules.on(dpid) for dpid in layout.nodes}
        cables = [(hop[:2], hop[2:]) for hop in layout.hops]
        self.peers = dict(cables) | {far: near for near, far in cables}
        self.dead = {port for link in down for port in cables[link]}

    def send(self, source, target, dscp=0, vpn=None):
        """The share of the packets on each way that arrives, and the rates that police them.

        A way lists the datapath id and port by which the packets leave each switch but the last.
        """
        (here,), (there,) = (self.layout.sites[node, vpn] for node in (source, target))
        packet = {"labels": (), "vlan_vid": _tag(here), "ip_dscp": dscp, "ipv4_dst": there.address}
        self.arrived, self.rates_kbps, self._there = Counter(), set(), there
        self._receive((self.layout.dpids[source], here.port), packet, (), 1.0)
        return dict(self.arrived), self.rates_kbps

    def _receive(self, at, packet, way, share):
        assert len(way) < 64, f"a loop: {way}"
        packet = {**packet, "dpid": at[0], "in_port": at[1], "metadata": 0, "reg0": 0}
        self._look_up(0, packet, way, share)

    def _look_up(self, table, packet, way, share):
        entries = self.entries[packet["dpid"]]
        hits = [e for key, e in entries.items() if key[0] == table and _matches(e.match, packet)]
        if not hits:
            return
        top = max(flow.priority for flow in hits)
        (flow,) = [flow for flow in hits if flow.priority == top]
        if flow.meter:
            self.rates_kbps.add(entries["meter", flow.meter].rate_kbps)
        for changed, part in self._run(flow.actions, packet, way, share):
            if flow.metadata is not None:
                changed["metadata"] = flow.metadata
            if flow.goto is not None:
                assert flow.goto > table
                self._look_up(flow.goto, changed, way, part)

    def _run(self, actions, packet, way, share):
        """The packets as the actions leave them, each with its share."""
        packet = dict(packet)
        for position, (kind, value) in enumerate(actions, start=1):
            if kind == "multipath" and value[3] == "reg0":
                assert packet.get("hashed"), "every packet would make the same choice"
                choices = ({**packet, "reg0": choice} for choice in range(value[2]))
                rest, part = actions[position:], share / value[2]
                return [end for each in choices for end in self._run(rest, each, way, part)]
            if kind == "output":
                self._output(value, packet, way, share)
            elif kind == "group":
                self._group(self.entries[packet["dpid"]]["group", value], packet, way, share)
            else:
                _change(packet, kind, value)
        return [(packet, share)]

    def _group(self, group, packet, way, share):
        buckets = [b for b in group.buckets if (packet["dpid"], b.watch_port) not in self.dead]
        assert group.type != "select" or not packet["labels"], "labelled packets are not hashed"
        total = sum(bucket.weight for bucket in buckets)
        for bucket in buckets if group.type == "select" else buckets[:1]:
            kinds = [kind for kind, _ in bucket.actions]
            assert len(set(kinds)) == len(kinds), "a bucket's actions are a set"
            self._run(bucket.actions, packet, way, share * (bucket.weight / total if total else 1))

    def _output(self, port, packet, way, share):
        at = packet["dpid"], packet["in_port"] if port == IN_PORT else port
        if port == packet["in_port"] or at in self.dead:
            return
        assert len(packet["labels"]) <= 3
        if at in self.peers:
            self._receive(self.peers[at], packet, (*way, at), share)
        else:
            assert at == self.layout.attachment(self._there)[:2]
            assert (packet["labels"], packet["vlan_vid"]) == ((), _tag(self._there))
            self.arrived[way] += share


def _tag(site):
    return site.vlan | 0x1000 if site.vlan else 0


def _matches(match, packet):
    seen = {**packet, "eth_type": MPLS if packet["labels"] else IPV4}
    if labels := packet["labels"]:
        seen |= {**labels[0], "mpls_bos": int(len(labels) == 1)}
    for name, value in match:
        if isinstance(value, tuple) and name in seen:
            address, network, mask = (int(IPv4Address(each)) for each in (seen[name], *value))
            if address & mask != network:
                return False
        elif seen.get(name) != value:
            return False
    return True


def _change(packet, kind, value):
    labels = packet["labels"]
    if kind == "push_mpls":
        packet["labels"] = ({}, *labels)
    elif kind == "pop_mpls":
        assert value == (MPLS if len(labels) > 1 else IPV4)
        packet["labels"] = labels[1:]
    elif kind in _LABEL_FIELDS:
        packet["labels"] = ({**labels[0], kind: value}, *labels[1:])
    elif kind == "push_vlan":
        assert not packet["vlan_vid"]
    elif kind == "pop_vlan":
        packet["vlan_vid"] = 0
    elif kind == "multipath":
        packet["hashed"] = True
    elif kind not in ("resubmit", "set_mpls_ttl", "dec_mpls_ttl"):  # Nothing has been learnt.
        packet[kind] = value
