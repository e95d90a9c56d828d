"""Seeded generators of traffic and of networks."""

from routefw.generators.demands import gravity_demands, uniform_demands

__all__ = ["gravity_demands", "uniform_demands"]
