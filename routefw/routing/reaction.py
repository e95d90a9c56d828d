"""What a failure leads to in the end, when the method may be asked too."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from routefw.model import InfeasibleError, InputError, Plan, unknown
from routefw.routing.bound import BoundMethod
from routefw.routing.failure import RoutesInForce, routes_in_force
from routefw.routing.rerouting import reroute
from routefw.routing.router import Router

Reaction = Literal["none", "local", "replan"]


def require_reaction(reaction: str) -> None:
    if reaction not in get_args(Reaction):
        raise InputError(unknown("reaction", reaction, get_args(Reaction)))


def after_failure(
    plan: Plan, down: Iterable[int], reaction: Reaction, method: BoundMethod | None = None
) -> RoutesInForce:
    """The routes in force once the network has settled after a failure.

    For ``replan`` the plan's method is asked as the controller would ask it. If it finds no plan,
    the old one stands, and the result's ``note`` says why.
    """
    require_reaction(reaction)
    force = routes_in_force(plan, down, "none" if reaction == "none" else "local")
    if reaction != "replan" or not force.down or not (method or plan.method):
        return force
    method = method or BoundMethod.of(plan)
    try:
        with _without_warnings():
            if not method.has("update_paths"):
                return routes_in_force(reroute(method, plan, force.down), force.down)
            router = Router(plan, method)
            router.set_links(force.down, up=False)
            router.update(0.0, topology_changed=True)
            return router.in_force
    except InfeasibleError as error:
        force.note = str(error)
        return force


@contextmanager
def _without_warnings() -> Iterator[None]:
    """What a method says of a damaged network would read as if it were about the whole one."""
    log = logging.getLogger("routefw")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
