"""Everything that knows OpenFlow: the compiler, the Ryu app, cabling and ARP."""
