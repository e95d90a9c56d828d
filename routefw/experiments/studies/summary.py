"""What many rows come to, in figures that dropping traffic cannot improve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from routefw.experiments.studies.outcomes import Figures
from routefw.model.arrays import Floats


def summarise(figures: Figures) -> dict[str, Any]:
    """A ratio is ``None`` if it would rest on a row that has none."""
    failed = np.isnan(figures.max_utilization)
    planned = figures.solve_s[~failed & (figures.solve_s > 0)]
    # Where the method failed it delivered nothing; leaving that out would flatter it.
    delivered = np.nan_to_num(figures.delivered_share)
    return {
        "rows": int((~failed).sum()),
        "rows_dropping": int((np.isinf(figures.rank) & ~failed).sum()),
        "rows_failed": int(failed.sum()),
        "mean_utilization": _of(np.mean, figures.max_utilization),
        "max_utilization": _of(np.max, figures.max_utilization),
        "mean_delivered_share": _of(np.mean, delivered),
        "min_delivered_share": _of(np.min, delivered),
        "mean_optimum": _of(np.mean, figures.optimum),
        "max_optimum": _of(np.max, figures.optimum),
        "mean_ratio": _of(np.mean, figures.rank),
        "median_ratio": _of(partial(quantiles, shares=0.5), figures.rank),
        "p95_ratio": _of(partial(quantiles, shares=0.95), figures.rank),
        "max_ratio": _of(np.max, figures.rank),
        "mean_mbps_moved": _of(np.mean, figures.mbps_moved),
        "median_solve_s": _of(np.median, planned),
    }


def quantiles(values: Floats, shares: Any) -> Any:
    """Values that occur, never one between two: the next may be infinite."""
    return np.quantile(values, shares, method="inverted_cdf")


def _of(statistic: Callable[[Floats], Any], values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(result) if known.size and np.isfinite(result := statistic(known)) else None
