"""The outer loop: delivered rates become the next slot's weights."""

import numpy as np

from d2dsim.errors import InputError
from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Floats
from d2dsim.scenario.operation import FairnessSettings
from d2dsim.sim.state import Stateful

_LEAST_MBPS = 1e-9  # keeps the weight of a link that can never be served finite


class Fairness(Stateful):
    """The weight is the gradient of α-fair utility at the average rate: average^−α."""

    SAVED = ("average_mbps",)

    def __init__(self, settings: FairnessSettings, links: Links) -> None:
        self._settings, self._links = settings, links
        self._alpha = {"sum_rate": 0.0, "proportional": 1.0, "alpha": settings.alpha}[settings.rule]
        self._factors = np.ones(len(links)) if settings.weights is None else np.array(settings.weights, float)
        if len(self._factors) != len(links):
            raise InputError(
                f"fairness.weights: has {len(self._factors)} entries; give one for each of {len(links)} links"
            )
        self.average_mbps = np.full(len(links), settings.initial_rate_mbps)

    def weights(self) -> Floats:
        return np.asarray(self._factors / np.maximum(self.average_mbps, _LEAST_MBPS) ** self._alpha)

    def update(self, slot: int, rates_mbps: Floats) -> None:
        """The running average counts the initial rate as one slot."""
        if self._settings.per == "receiver":
            rates_mbps = np.bincount(self._links.rx, rates_mbps)[self._links.rx].astype(float)
        kept = self._settings.memory if self._settings.average == "exponential" else (slot + 1) / (slot + 2)
        self.average_mbps = kept * self.average_mbps + (1 - kept) * rates_mbps
