"""The data band while it carries tones: the true channel, in both directions, and noise."""

import numpy as np

from d2dsim.network.colouring import tones_for
from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.numerics.jit import kernel
from d2dsim.numerics.linalg import abs2
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.sim.medium import Medium
from d2dsim.sim.setting import Role, Setting
from d2dsim.sim.state import Stateful


class Air(Stateful):
    """A node's power goes into the tones that it sounds, and the band's noise spreads over all of them."""

    SAVED = ("tones", "planned_in")

    def __init__(self, setting: Setting, medium: Medium) -> None:
        self._setting, self._medium = setting, medium
        self._streams = Streams(setting.scenario.seed, setting.scenario.drop)
        errors_db = setting.control.reciprocity_db * self._streams.of(Concern.RECIPROCITY).standard_normal(
            setting.nodes
        )
        self._errors = 10 ** (errors_db / 20)
        self.tones = np.zeros(len(setting.links), np.int64)
        """[link]."""
        self.planned_in = -1

    def open(self, slot: int) -> None:
        """Tones are handed out in the first slot, and again from time to time if the mean gains change."""
        control, links = self._setting.control, self._setting.links
        if self.planned_in < 0 or (self._medium.changes and slot - self.planned_in >= control.replan_slots):
            self.tones[:], self.planned_in = tones_for(links, self._medium.mean_power(), control.tones), slot
        self._rng = self._streams.of(Concern.TONES, slot)

    def carry(
        self, sender: Role, nodes: Ints, tones: Ints, signals: Complexes, heard: Complexes, power: Floats
    ) -> None:
        """Fill `heard` [listener, tone, antenna, symbol], and its `power` [listener, tone] less the mean noise.

        Each of the `signals` [n, antenna, symbol] is from one of the `nodes`, on one of the `tones`. Nodes share no
        oscillator, so each has a phase of its own. The way back has the errors of reciprocity.
        """
        setting, matrices = self._setting, self._medium.reveal().matrices
        transmitters, is_back = setting.links.transmitters, sender == "receiver"
        factors = np.exp(2j * np.pi * self._rng.random(len(setting.numbers(sender))))
        listeners = np.ones(len(heard))
        if is_back:
            factors, listeners = factors * self._errors[transmitters:-1], self._errors[:transmitters]
        noise = self._rng.standard_normal(2 * heard.size, np.float32) if setting.tone_noise else np.zeros(0, np.float32)
        _add_up(matrices, is_back, nodes, tones, signals * factors[nodes, None, None], heard)
        _with_noise(heard, listeners, noise, setting.tone_noise, power)


@kernel
def _add_up(matrices: Complexes, is_back: bool, nodes: Ints, tones: Ints, signals: Complexes, heard: Complexes) -> None:
    """The way back is the transpose of the way there."""
    listeners, _, antennas, symbols = heard.shape
    heard.reshape(-1)[:] = 0.0
    for k in range(listeners):
        for n in range(len(nodes)):
            for a in range(antennas):
                for b in range(signals.shape[1]):
                    path = matrices[nodes[n], k, b, a] if is_back else matrices[k, nodes[n], a, b]
                    for s in range(symbols):
                        heard[k, tones[n], a, s] += path * signals[n, b, s]


@kernel
def _with_noise(heard: Complexes, gains: Floats, normals: np.ndarray, noise: float, power: Floats) -> None:
    at, spread = 0, (noise / 2) ** 0.5
    for k in range(heard.shape[0]):
        for tone in range(heard.shape[1]):
            total = 0.0
            for a in range(heard.shape[2]):
                for s in range(heard.shape[3]):
                    value = heard[k, tone, a, s] * gains[k]
                    if noise:
                        value += complex(spread * normals[at], spread * normals[at + 1])
                    heard[k, tone, a, s], total, at = value, total + abs2(value) - noise, at + 2
            power[k, tone] = total


@kernel
def sum_others(power: Floats, is_own: Bools, out: Floats) -> None:
    """Own tones are left out and never subtracted, which would cancel every digit beside a strong link."""
    for k in range(len(power)):
        total = 0.0
        for tone in range(power.shape[1]):
            total += 0.0 if is_own[k, tone] else power[k, tone]
        out[k] = max(0.0, total)
