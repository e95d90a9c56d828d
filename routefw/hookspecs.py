"""The whole contract between routefw and a routing method.

A method is a module, named by an entry point in the group ``routefw.methods``. It defines any of
the three hooks below, marked with ``@hookimpl``, and lists only the arguments that it needs, in
any order, keyword-only or not.
The first line of its docstring is its summary. It may also define:

- ``Options``, a subclass of ``MethodOptions``: its typed settings, given as ``--set NAME=VALUE``.
- ``SIZE_LIMIT``, a ``SizeLimit``: the largest input that it handles in reasonable time.
- ``UNSUPPORTED``, a list of the kinds of input that it must be refused: ``"duplex demands"``,
  ``"VPNs"``, ``"several services"``, ``"best-effort services"``, ``"hop limits"``,
  ``"delay bounds"``, ``"avoided links"``, ``"unreachable demands"``, ``"one-way links"`` or
  ``"parallel links"``.
- ``OBLIVIOUS = True``, if a demand's routes depend neither on other demands nor on links that they
  do not cross. A failure study then plans only the demands that each failure touches, and takes a
  plan of plain ECMP to stay one.
- ``IGNORES_LOAD = True``, if its plan is the same whatever the demands' loads. A study then plans
  once for a whole series of matrices.

A hook marked ``@hookimpl(wrapper=True)`` runs round that of another method, and yields once to get
its result. The name ``A+B`` means the method A inside the wrappers of B. Two plain implementations
of one hook are an error, unless ``tryfirst`` or ``trylast`` orders them; the first result that is
not ``None`` then counts.

Whatever a hook returns is validated. Something invalid is an error that names the method and the
trunk, and changes no state.

Arguments that several hooks share:

- ``options``: an instance of the method's ``Options``.
- ``rng``: the only source of randomness to use. One seed then gives one result.
- ``memory``: a dict that is kept from one call of this hook to the next. Hooks may run in
  different processes, so they do not share it: they speak to each other through the plan.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pluggy
from numpy.random import Generator
from pydantic import BaseModel, ConfigDict

from routefw.model import Decision, LinkState, Measurements, Network, Plan, Request, Scenario

hookspec = pluggy.HookspecMarker("routefw")
hookimpl = pluggy.HookimplMarker("routefw")

Progress = Callable[[str], None]
"""Shows the user one line about how far a long computation is."""


class MethodOptions(BaseModel):
    """Base of a method's ``Options``. A field's docstring is its help text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


# Only for the subclasses: pydantic would parse this file at every start, to find no field.
MethodOptions.model_config["use_attribute_docstrings"] = True


class SizeLimit(NamedTuple):
    """Beyond this size, the user is warned before the method starts."""

    nodes: int
    demands: int


@hookspec(firstresult=True)
def compute_plan(scenario: Scenario, options: Any, rng: Generator, progress: Progress) -> Plan:
    """Route every demand of a scenario, or list it as unrouted. Called once, at the start.

    Raise ``InfeasibleError`` if no plan can do, and ``InputError`` if the options do not suit the
    scenario. Without this hook, each demand takes its shortest path.
    """
    raise NotImplementedError


@hookspec(firstresult=True)
def admit_request(
    request: Request,
    network: Network,
    state: LinkState,
    plan: Plan,
    options: Any,
    rng: Generator,
    memory: dict[str, Any],
) -> Decision:
    """Accept a connection on a path that is up and has room, or refuse it with a reason.

    The Router books the bandwidth. Without this hook, calls follow the plan's routes, overflow
    policy and trunk reservation, which the simulator runs as compiled code.
    """
    raise NotImplementedError


@hookspec(firstresult=True)
def update_paths(
    scenario: Scenario,
    plan: Plan,
    measurements: Measurements,
    options: Any,
    rng: Generator,
    memory: dict[str, Any],
    progress: Progress,
) -> Plan | None:
    """Return a new plan, or ``None`` to keep this one. Calls in progress keep their routes.

    Called every ``plan.update_interval_s``, and when a link goes down or comes back. The demands
    in ``scenario`` and ``plan`` carry the measured load, never the true one. Without this hook
    the plan is kept; to route round a failure, ``compute_plan`` runs on the links that are left.
    """
    raise NotImplementedError
