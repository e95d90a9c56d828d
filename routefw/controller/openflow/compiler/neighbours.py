"""Which addresses are behind which edge port, and so which ARP requests are ours to answer."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from routefw.controller.intent.layout import Attachment, Layout
from routefw.controller.openflow.compiler.entries import ROUTER_MAC, Prefix, prefix
from routefw.model import Site

Macs = Mapping[Any, str]
"""What was learnt, by attachment and IP address: ``(dpid, port, vlan, address)``.

A gateway has ``ROUTER_MAC``, and a host that does not answer has ``BROADCAST``. A key without an
address, as in a database of format 1, is that of the site's own host.
"""
EVERYWHERE = prefix("0.0.0.0/0")


class Claim(NamedTuple):
    """Whether requests for some addresses are answered. The longest prefix decides."""

    addresses: Prefix
    answered: bool


class Neighbours:
    def __init__(self, layout: Layout, macs: Macs) -> None:
        self.layout, self.macs = layout, macs
        self.attached: dict[Attachment, list[Site]] = {}
        self.learnt: defaultdict[Attachment, dict[str, str]] = defaultdict(dict)
        self._members: defaultdict[str | None, list[Site]] = defaultdict(list)
        for site in layout.inventory.sites:
            self.attached.setdefault(layout.attachment(site), []).append(site)
            self._members[site.vpn].append(site)
        for key, mac in macs.items():
            sites = self.attached.get(key[:3])
            address = sites and (key[3] if len(key) > 3 else sites[-1].address)
            if address and self.may_be_at(key[:3], address):
                self.learnt[key[:3]][address] = mac

    def may_be_at(self, attachment: Attachment, address: str) -> bool:
        """A host that was plugged into the wrong port must not take its address there."""
        sites = self.attached[attachment]
        named = any(site.address == address for site in sites)
        return named or self.home(sites[0].vpn, address) in (None, *sites)

    def home(self, vpn: str | None, address: str) -> Site | None:
        """The site to which a VPN's packets for this address go."""
        sought = prefix(address)
        holders = (site for site in self._members[vpn] if prefix(site.prefix).holds(sought))
        return max(holders, key=lambda site: prefix(site.prefix).length, default=None)

    def mac_of(self, site: Site) -> str | None:
        """Where a site's packets go, unless they are for one of its ``hosts``."""
        learnt = self.learnt[self.layout.attachment(site)].get(site.address or "")
        return learnt or (site.mac and site.mac.lower())

    def hosts(self, site: Site) -> dict[str, str]:
        """The MAC addresses of the hosts that the inventory does not name."""
        return {
            address: mac
            for address, mac in self.learnt[self.layout.attachment(site)].items()
            if mac != ROUTER_MAC
            and address != site.address
            and self.home(site.vpn, address) is site
        }

    def is_shared(self, attachment: Attachment) -> bool:
        """Whether there may be hosts there that we do not know, and must not speak for."""
        return not all(site.address for site in self.attached[attachment])

    def claims(self, attachment: Attachment) -> frozenset[Claim]:
        """A single host gets an answer for anything else. Many get one for what is not theirs."""
        sites = self.attached[attachment]
        answered = {EVERYWHERE: not self.is_shared(attachment)}
        if self.is_shared(attachment):
            answered |= {prefix(s.prefix): s not in sites for s in self._members[sites[0].vpn]}
        answered |= {prefix(ip): mac == ROUTER_MAC for ip, mac in self.learnt[attachment].items()}
        answered |= {prefix(site.address): False for site in sites if site.address}
        return frozenset(map(Claim._make, answered.items()))

    def answers(self, attachment: Attachment, address: str) -> bool:
        sought = prefix(address)
        claims = (claim for claim in self.claims(attachment) if claim.addresses.holds(sought))
        return max(claims, key=lambda claim: claim.addresses.length).answered
