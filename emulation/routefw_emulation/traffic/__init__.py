"""The probes that the harness sends, and what it sees of them."""
