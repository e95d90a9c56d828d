"""Demands that a program hands over itself, in place of a file's name."""

import os
from typing import Any

import numpy as np

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import rate_unit
from routefw.model import Demand, Scenario
from routefw.model.demand_tables import TableReader, is_table


def names_files(demands: object) -> bool:
    """Whether it is one name, or several."""
    if isinstance(demands, str | os.PathLike):
        return True
    return isinstance(demands, list | tuple) and all(
        isinstance(each, str | os.PathLike) for each in demands
    )


def take_demands(demands: Any, document: Document, draft: Draft) -> None:
    """Replace the draft's demands with whatever ``Scenario`` takes, or with a scenario's."""
    services = tuple(draft.services.values())
    if isinstance(demands, Scenario):
        draft.services |= {service.name: service for service in demands.services}
        services, demands = tuple(draft.services.values()), demands.demands
    elif is_table(demands) or (
        isinstance(demands, list | tuple) and not isinstance(demands[0], Demand)
    ):
        demands = TableReader(
            list(draft.nodes),
            list(draft.services),
            None if draft.demands is None else draft.demand_arrays(),
            draft.names_by_id,
            float(rate_unit(document.unit or "Mbit/s") or 1),
            document.hints.step_s,
            document.note,
        ).read(demands)
    scenario = Scenario(draft.network(), demands, services)
    draft.forget_demands()
    draft.columns().adopt(scenario, np.arange(len(draft.nodes)))
