"""A metropolitan network for protected routing: 30 nodes, mean degree 4, four services."""

from functools import partial

from routefw.generators.metro import metro_scenario

# The first seed at which every demand has a disjoint pair and protection fits.
EXAMPLES = {"metro": partial(metro_scenario, nodes=30, degree=4.0, seed=60)}
