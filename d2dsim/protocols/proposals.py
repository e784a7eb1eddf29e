"""A transmitter's side of `pricing`, however its signals travel."""

from collections.abc import Sequence

import numpy as np

from d2dsim.numerics.arrays import Bools, Complexes, Floats
from d2dsim.schedulers.pricing import matrix, offers
from d2dsim.sim.interface import NO_LINK, Node


def position_of(node: Node, link: int) -> int:
    return offers.NONE if link == NO_LINK else int(node.links.tolist().index(link))


class Proposals:
    """It carries on from the link and the beam of the last slot."""

    def __init__(self, node: Node) -> None:
        self._node, self.link, self.beam = node, node.link, node.beam
        self._tentative, self._offers = (
            np.zeros((len(node.links), *self.beam.shape), complex),
            np.zeros(len(node.links)),
        )

    def offers(self, weights: Floats, gains: Sequence[Complexes], costs: Sequence[Complexes]) -> Floats:
        """Each argument, and the answer, has an entry for each of the node's links."""
        for k, given in enumerate(zip(weights.tolist(), gains, costs, strict=True)):
            self._offers[k] = matrix.respond(*given, self.beam, self._node.setting.curve, self._tentative[k])
        offers.to_offers(self._offers, position_of(self._node, self.link))
        return self._offers

    def take(self, accepted: Bools) -> None:
        position = offers.taken(self._offers, accepted, position_of(self._node, self.link))
        if position == offers.NONE:
            self.link, self.beam[:] = NO_LINK, 0.0
        else:
            self.link, self.beam[:] = int(self._node.links[position]), self._tentative[position]
