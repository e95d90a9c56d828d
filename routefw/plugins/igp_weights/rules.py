"""Which weights the options allow, and where a search may start."""

import numpy as np
from numpy.typing import NDArray

from routefw import InputError, Network
from routefw.plugins.igp_weights.options import Options

Floats = NDArray[np.float64]

_USUAL_WEIGHT = 8
"""Small weights tie often, and ECMP splits only at ties; this leaves room to go down too."""


class Rules:
    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._options = network, options
        heaviest = 0 if options.max_changes is None else network.weights.max(initial=0)
        self.least = options.min_weight
        self.most = options.max_weight or max(100 * self.least, int(heaviest))
        if self.least > self.most:
            raise InputError(f"min_weight {self.least} is above max_weight {self.most}")
        self.nearest = self._fitted(network.weights)
        """The allowed weights that are closest to the network's."""
        if not self.permit(self.nearest):
            misfits = np.flatnonzero(self.nearest != network.weights)
            raise InputError(
                f"max_changes is {options.max_changes}, but {len(misfits)} links must change to "
                f"get {'symmetric ' * options.symmetric}whole weights from {self.least} to "
                f"{self.most}, such as {network.label(misfits[0])} with "
                f"{network.weights[misfits[0]]:g}"
            )

    def _fitted(self, weights: Floats) -> Floats:
        if self._options.symmetric:
            weights = np.maximum(weights, self._network.of_reverses(weights))
        return np.asarray(np.clip(np.rint(weights), self.least, self.most))

    def permit(self, weights: Floats) -> bool:
        most = self._options.max_changes
        return most is None or int((weights != self._network.weights).sum()) <= most

    def together(self, link: int) -> list[int]:
        """The links that share a weight with this one."""
        reverse = self._network.links[link].reverse
        return [link, reverse] if self._options.symmetric and reverse is not None else [link]

    def starts(self) -> list[Floats]:
        """The network's own weights rescaled, equal weights, and weights by inverse capacity."""
        network = self._network
        if self._options.max_changes is not None or not network.links:
            return [self.nearest]
        usual = min(_USUAL_WEIGHT * self.least, (self.least + self.most) // 2)
        inverse = 1 / network.capacities_mbps
        shapes = network.weights, np.ones(len(inverse)), inverse, np.sqrt(inverse)
        return [self._fitted(shape * usual / shape.min()) for shape in shapes]
