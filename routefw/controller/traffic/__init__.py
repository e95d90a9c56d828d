"""Measures the traffic that the switches are offered, and adapts the plan to it."""
