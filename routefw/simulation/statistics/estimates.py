"""Means with 95% intervals, from independent replications or from the batches of one."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Estimate(NamedTuple):
    """The interval is ``mean ± ci95``. With fewer than two samples, ``ci95`` is ``None``."""

    mean: float
    ci95: float | None

    @classmethod
    def of(cls, samples: NDArray[np.float64]) -> "Estimate":
        """Student's interval for the mean of independent samples."""
        return cls.of_columns(samples[:, np.newaxis])[0]

    @classmethod
    def of_columns(cls, samples: NDArray[np.float64]) -> list["Estimate"]:
        from scipy.special import stdtrit  # Slow to import, and a worker never needs it.

        count, means = len(samples), samples.mean(axis=0).tolist()
        if count < 2:
            return [cls(mean, None) for mean in means]
        half_widths = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)
        return list(map(cls, means, half_widths.tolist()))

    def to_json(self) -> dict[str, float | None]:
        return self._asdict()

    def __str__(self) -> str:
        """Both figures end at the interval's second digit, or at the mean's fifth."""
        if not self.ci95:
            return f"{self.mean:,.0f}" if abs(self.mean) >= 1000 else f"{self.mean:.4g}"
        places = max(1 - math.floor(math.log10(max(self.ci95, abs(self.mean) / 1000))), 0)
        return f"{self.mean:,.{places}f} ± {self.ci95:,.{places}f}"


def ratio_samples(parts: NDArray[Any], wholes: NDArray[Any]) -> NDArray[np.float64]:
    """Values, one for each row, whose mean is Σ parts / Σ wholes and whose spread is its error.

    The mean of each row's own ratio would be biased, and undefined for a row without calls.
    This is the delta method. Where nothing was offered at all, the ratio is 0.
    """
    whole = wholes.mean(axis=0)
    whole = np.where(whole > 0, whole, 1)
    ratio = parts.mean(axis=0) / whole
    samples: NDArray[np.float64] = ratio + (parts - ratio * wholes) / whole
    return samples
