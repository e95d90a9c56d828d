"""PCEP's messages, and their bytes. Nothing here has state, or knows a plan."""
