"""The two ways to join real switches and hosts. Checks know only ``base.Backend``."""
