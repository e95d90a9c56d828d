"""The two loops that decide calls, and the timeline that stops them for faults and updates."""
