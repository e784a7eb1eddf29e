"""What a scheduler is given, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.fp.start import cold_start, start_on
from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.radio.channel import Channel, powers
from d2dsim.radio.curve import SHANNON, Curve
from d2dsim.radio.sinr import rates_on
from d2dsim.scenario.operation import SchedulerSettings


@dataclass
class Decision:
    """Who sends to whom, and with what beams."""

    beamformers: Complexes
    """[tx, tx_antenna, stream], in units where the power limit is 1."""
    active: Bools
    """[link]. No two active links share a node."""
    history: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The weighted sum rate after each iteration, from methods that iterate."""


@dataclass
class Problem:
    """One slot to decide, in units where the noise power and the power limit are 1.

    Your own scheduler may use `channel`, `gain`, `links`, `weights`, `streams`, `previous`, `backlog` and `rng`.
    """

    known: Channel
    weights: Floats
    """[link], finite and not negative."""
    streams: int
    settings: SchedulerSettings
    previous: Complexes | None = None
    """The beamformers of the last decision, if there was one."""
    make_rng: Callable[[], np.random.Generator] = lambda: np.random.default_rng(0)
    wants_history: bool = False
    previous_active: Bools | None = None
    """[link]: those that the last decision had on."""
    curve: Curve = SHANNON
    backlog: Ints | None = None
    """[link]: the bits that it has to send, or None if it always has data."""

    @property
    def channel(self) -> NDArray[Any]:
        """Amplitudes [rx, tx, rx_antenna, tx_antenna], read-only."""
        view = self.known.amplitudes.view()
        view.flags.writeable = False
        return view

    @cached_property
    def gain(self) -> Floats:
        """[rx, tx]: received power over noise at full power, averaged over antenna pairs."""
        return powers(self.known.amplitudes) / float(self.known.shape[2] * self.known.shape[3])

    @property
    def links(self) -> Ints:
        """[link, (rx, tx)]."""
        return self.known.links.pairs

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that repeat with the seed and the slot, and disturb no other stream."""
        return self.make_rng()

    def unit_weights(self) -> tuple[Floats, float]:
        """The weights over their largest, so that their scale cannot matter, and that largest."""
        scale = float(self.weights[self.weights.argmax()]) or 1.0
        return self.weights / scale, scale

    def rates(self, beams: Complexes, active: Bools) -> Floats:
        """[link]: the bit/s/Hz that a decision would give on the known channel."""
        return rates_on(self.curve, self.known, beams, active)

    def cold_start(self) -> Complexes:
        """[tx, tx_antenna, stream]: full power, spread evenly over streams that reach the transmitter's links."""
        links, (_, transmitters, _, antennas) = self.known.links, self.known.shape
        if antennas == self.streams:
            return cold_start(transmitters, antennas, antennas)
        return start_on(self.known.amplitudes[links.rx, links.tx], links.tx, transmitters, self.streams)

    def at_powers(self, shares: NDArray[Any]) -> Decision:
        """The decision that gives each link a share of full power, spread evenly over its streams."""
        _, transmitters, _, antennas = self.known.shape
        active, beams = shares > 0, np.zeros((transmitters, antennas, self.streams), complex)
        amplitudes, senders = np.sqrt(shares[active] / self.streams), self.known.links.tx[active]
        directions = self.cold_start()[senders] / self.streams**-0.5 if antennas > self.streams else np.eye(antennas)
        beams[senders] = amplitudes[:, None, None] * directions
        return Decision(beams, active)


Method = Callable[[Problem], Decision]
