"""A stateful PCE for SR-MPLS (RFC 5440, 8231, 8281, 8408 and 8664)."""
