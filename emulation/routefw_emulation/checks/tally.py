"""Sets a replay's calls beside the loss model's prediction and the simulator."""

from collections.abc import Iterator, Sequence

from routefw.model import Path, RoutefwError
from routefw.routing import find_method
from routefw.teletraffic import predict_blocking
from routefw_emulation.checks.calls import Call, PlanChange
from routefw_emulation.checks.result import Comparison, Emulation

_WARM_UP = 1 / 3


def tally(
    result: Emulation, calls: Sequence[Call], changes: Sequence[PlanChange]
) -> dict[str, float]:
    """Add rows to the result's comparison, and return the measured counts."""
    simulated = _counts(calls, [call.simulated.links for call in calls])
    measured = _counts(calls, [call.first_seen or () for call in calls])
    simulated["plan_changes"] = sum(change.simulated for change in changes)
    measured["plan_changes"] = sum(change.measured for change in changes)
    result.comparison += _blocking(result, calls[int(len(calls) * _WARM_UP) :])
    result.comparison += [
        Comparison(quantity, None, simulated[count], measured[count])
        for quantity, count in (
            ("blocked calls", "blocked"),
            ("overflowed calls", "overflowed"),
            ("plan changes", "plan_changes"),
        )
    ]
    return {"calls": len(calls), **measured, "updates": len(changes)}


def _counts(calls: Sequence[Call], routes: Sequence[Path]) -> dict[str, int]:
    """A call has overflowed if it is carried, but not on a primary route of its trunk."""
    carried = [(call, route) for call, route in zip(calls, routes, strict=True) if route]
    return {
        "admitted": len(carried),
        "blocked": len(calls) - len(carried),
        "overflowed": sum(route not in call.primaries for call, route in carried),
    }


def _blocking(result: Emulation, calls: Sequence[Call]) -> Iterator[Comparison]:
    """A call counts as blocked in the measurement if its first packet did not arrive."""
    predicted = _predicted(result)
    services = dict.fromkeys(call.request.service for call in calls)
    for service in (None, *(sorted(services) if len(services) > 1 else ())):
        chosen = [call for call in calls if service in (None, call.request.service)]
        yield Comparison(
            "blocking" if service is None else f"blocking of {service}",
            predicted.get(service),
            sum(not call.simulated.admitted for call in chosen) / len(chosen),
            sum(not call.first_seen for call in chosen) / len(chosen),
        )


def _predicted(result: Emulation) -> dict[str | None, float]:
    plan = result.plan
    try:
        prediction = predict_blocking(plan)
    except RoutefwError as error:
        result.notes.append(f"The loss model has no prediction: {error}.")
        return {}
    note = "Blocking omits the first third of the calls; its prediction is for the steady state"
    if set(find_method(plan.method).hooks) - {"compute_plan"}:
        note += " of the first plan's routes, without the method's live decisions"
    result.notes.append(f"{note}.")
    return dict([(None, prediction.blocking), *prediction.services.items()])
