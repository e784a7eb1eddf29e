"""The medium. It alone holds the true channel, and turns what was really sent into rates."""

from typing import NamedTuple

import numpy as np

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Bools, Complexes, Floats
from d2dsim.numerics.streams import Concern
from d2dsim.radio.channel import Channel, powers
from d2dsim.radio.world import World
from d2dsim.schedulers.problem import Decision
from d2dsim.sim.state import Stateful

NO_LINK = -1


def within_limit(beams: Complexes) -> Complexes:
    """Beams [..., antenna, stream], with any that rounding has pushed past the power limit scaled back to it."""
    return np.asarray(beams / np.sqrt(np.maximum(1.0, powers(beams)))[..., None, None])


class Radios(Stateful):
    """What every node's radio is set to for data. Each node writes only its own entries."""

    SAVED = ("beams", "sends", "listens", "claimed")

    def __init__(self, links: Links, antennas: int, streams: int) -> None:
        self._links = links
        self.beams = np.zeros((links.transmitters, antennas, streams), complex)
        self.sends = np.full(links.transmitters, NO_LINK)
        self.listens = np.full(links.receivers, NO_LINK)
        self.claimed = np.zeros(links.transmitters)
        """The bit/s/Hz that each sender codes at. Only the outage model reads it."""
        if links.is_fixed:
            self.listens[links.rx] = np.arange(len(links))

    def send(self, transmitter: int, link: int, beam: Complexes, claimed: float) -> None:
        self.sends[transmitter], self.claimed[transmitter] = link, claimed
        self.beams[transmitter] = 0.0 if link == NO_LINK else within_limit(beam)

    def follow(self, decision: Decision) -> None:
        """Set every radio at once, as only an ideal scheduler can."""
        active = decision.active.nonzero()[0]
        self.beams[:], self.sends[:], self.listens[:] = decision.beamformers, NO_LINK, NO_LINK
        self.sends[self._links.tx[active]] = self.listens[self._links.rx[active]] = active


class Delivery(NamedTuple):
    """By link."""

    rates: Floats  # bit/s/Hz, while data is on the air
    powers: Floats  # shares of the limit
    active: Bools  # whether its transmitter sent on it
    outages: int


class Medium:
    def __init__(self, world: World, has_outage: bool) -> None:
        self._world, self._has_outage, self._links = world, has_outage, world.network.links
        self._numbers, self._slot = np.arange(len(self._links)), 0

    def advance(self, slot: int) -> None:
        self._slot = slot

    def reveal(self) -> Channel:
        """The true channel, for the ideal scheduler alone."""
        return self._world.channel(self._slot)

    def measure(self, at_transmitters: bool) -> Complexes:
        """What pilots tell the receivers, or the transmitters, each with its own error. A node gets its slice."""
        estimate = self._world.channel(self._slot).matrices.copy()
        if error := self._world.scenario.control.estimation_error:
            rng = self._world.streams.of(Concern.ESTIMATION, self._slot, int(at_transmitters))
            noise = rng.standard_normal(2 * estimate.size).view(complex).reshape(estimate.shape)
            estimate += np.sqrt(error / 2 * self._world.mean_power())[..., None, None] * noise
        return estimate

    def carry(self, radios: Radios) -> Delivery:
        """A sender whose receiver listens elsewhere delivers nothing, and still interferes."""
        tx = self._links.tx
        active = radios.sends[tx] == self._numbers
        decoded = active & (radios.listens[self._links.rx] == self._numbers)
        rates, outages = self._world.channel(self._slot).rates(radios.beams, decoded), 0
        if self._has_outage:
            claimed = radios.claimed[tx] * active
            is_carried = claimed <= rates * (1 + 1e-9) + 1e-12  # sender and medium round differently
            rates, outages = np.minimum(claimed, rates) * is_carried, int((~is_carried).sum())
        return Delivery(rates, powers(radios.beams)[tx] * active, active, outages)
