"""The one rule that turns routes into segment-routing policies, for a PCE or a configuration."""

from routefw.routing.policies.rule import EXACT, FIT, Policies, Policy, policies_of

__all__ = ["EXACT", "FIT", "Policies", "Policy", "policies_of"]
