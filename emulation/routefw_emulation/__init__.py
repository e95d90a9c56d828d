"""The emulation harness."""
