"""Moving nodes, slot by slot: where they are, who is there, and the channel between them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.network import square
from d2dsim.network.graph import Network
from d2dsim.network.traces.following import Following
from d2dsim.network.walks import Walk
from d2dsim.numerics.arrays import Bools, Floats
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.radio import pathloss
from d2dsim.radio.doppler import MovingFading
from d2dsim.radio.shadowing import decorrelate, first_shadowing
from d2dsim.scenario import Scenario


class Scene:
    """Everything here is a function of the seed and the slot. `resume` only saves going through the slots before."""

    places: Floats
    """[node, (x, y, height)]."""
    is_there: Bools | None
    """[node], or None where nobody is ever absent. The same goes for the next two."""
    links_present: Bools | None = None
    """[link]: whether both its ends are there."""
    nodes_present: Bools | None = None
    """[node]: whether it takes part, which one that is there does not while all its partners are absent."""

    def __init__(
        self, scenario: Scenario, network: Network, movement: Walk | Following, shape: tuple[int, ...]
    ) -> None:
        self._scenario, self._network, self._movement, self._shape = scenario, network, movement, shape
        self._streams, self._period = Streams(scenario.seed, scenario.drop), square.period_m(scenario)
        self._ends, self._senders, settings = network.ends, network.links.transmitters, scenario.channel
        self._is_unlinked = np.bincount(self._ends.ravel(), minlength=len(network.names)) == 0
        self._heights = self._usual_heights = pathloss.antenna_places(scenario, network)[:, 2]
        self._curve = self._loss_curve()
        self._fading = None if settings.fading == "none" else MovingFading(shape, settings.k_factor, self._streams)
        self._restart()

    def go_to(self, slot: int) -> None:
        if slot < self.slot:
            self._restart()
        while self.slot < slot:
            self._step()

    def resume(self, slot: int, covered_m: Floats, shadowing: Floats) -> None:
        self.slot, self.covered_m, self.shadowing = slot, covered_m.copy(), shadowing.copy()
        self._place()

    def amplitudes(self) -> tuple[Floats, NDArray[Any]]:
        """The mean amplitudes [rx, tx, 1, 1] and the faded ones, both 0 to and from a node that takes no part."""
        scenario, senders = self._scenario, self._senders
        distances = pathloss.distances_m(self.places[senders:], self.places[:senders], self._period)
        loss_db = self._curve.at(distances)
        loss_db += scenario.channel.shadowing_db * self.shadowing
        gains = 10 ** (loss_db / -10)
        pathloss.add_antenna_gain(scenario, self._network.links, gains)
        if self.nodes_present is not None:
            gains[~self.nodes_present[senders:]] = gains[:, ~self.nodes_present[:senders]] = 0.0
        mean = np.sqrt(gains, out=gains)[..., None, None]
        mean *= math.sqrt(scenario.radio.max_power_w / scenario.radio.noise_w)
        if self._fading is None:
            return mean, mean
        wavelength = pathloss.wavelength_m(scenario)
        covered, lengths = self.covered_m / wavelength, distances / wavelength if scenario.channel.k_factor else None
        faded = self._fading.at(covered[senders:], covered[:senders], lengths)
        faded *= mean
        return mean, faded

    def link_distances_m(self) -> Floats:
        """Along the ground."""
        tx, rx = self.places.take(self._ends.T, axis=0)
        return square.ground_distances(tx, rx, self._period)

    def _restart(self) -> None:
        self.resume(0, np.zeros(len(self._network.names)), first_shadowing(self._shape[:2], self._streams))

    def _step(self) -> None:
        before, settings = self.places, self._scenario.channel
        self.slot += 1
        self._place()
        steps_m = np.hypot(square.ground_distances(self.places, before, self._period), self.places[:, 2] - before[:, 2])
        self.covered_m += steps_m
        if settings.shadowing_db:
            steps, rng = steps_m / settings.decorrelation_m, self._streams.of(Concern.SHADOWING_STEPS, self.slot)
            decorrelate(self.shadowing, steps[self._senders :], steps[: self._senders], rng)

    def _place(self) -> None:
        self.places, self.is_there = self._movement.at(self.slot * self._scenario.slot_ms / 1e3)
        self.places[:, 2] = heights = np.where(np.isnan(self.places[:, 2]), self._usual_heights, self.places[:, 2])
        if (heights != self._heights).any():
            self._heights = heights
            self._curve = self._loss_curve()
        if self.is_there is not None:
            self.links_present = self.is_there[self._ends[:, 0]] & self.is_there[self._ends[:, 1]]
            self.nodes_present = self.is_there & self._is_unlinked
            self.nodes_present[self._ends[self.links_present]] = True

    def _loss_curve(self) -> pathloss.LossCurve:
        tx, rx = np.split(self._heights, [self._senders])
        if np.ptp(tx) == np.ptp(rx) == 0:
            tx, rx = tx[:1], rx[:1]
        return pathloss.loss_curve(self._scenario, tx, rx[:, None])
