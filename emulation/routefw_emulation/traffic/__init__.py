"""The probes and the load that the harness sends, and what it sees of them."""
