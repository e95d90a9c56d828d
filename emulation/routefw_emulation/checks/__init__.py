"""Compares what links and hosts saw with the plan. Nothing here reads a switch's rules."""
