"""The medium. It alone holds the true channel, and turns what was really sent into rates."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2dsim.errors import InputError
from d2dsim.fp.start import cold_start
from d2dsim.numerics.arrays import Bools, Complexes, Floats
from d2dsim.numerics.streams import Concern
from d2dsim.radio.channel import Channel, powers
from d2dsim.radio.world import World
from d2dsim.schedulers.problem import Decision
from d2dsim.sim.setting import Setting
from d2dsim.sim.state import Stateful

NO_LINK = -1
ROUNDING = 1e-5  # of the power limit, which single precision can overshoot


class Radios(Stateful):
    """What every node's radio is set to for data. Each node writes only its own entries."""

    SAVED = ("beams", "sends", "listens", "claimed")

    def __init__(self, setting: Setting) -> None:
        self._links = links = setting.links
        self._needs_rate, self._backoff = setting.needs_belief, setting.control.backoff
        self._even = cold_start(1, setting.tx_antennas, setting.streams)[0]
        self.beams = np.zeros((links.transmitters, *self._even.shape), complex)
        self.sends = np.full(links.transmitters, NO_LINK)
        self.listens = np.full(links.receivers, NO_LINK)
        self.claimed = np.zeros(links.transmitters)
        """The bit/s/Hz that each sender codes at. Only the outage model reads it."""
        if links.is_fixed:
            self.listens[links.rx] = np.arange(len(links))

    def send(self, transmitter: int, link: int, given: ArrayLike, rate: float | None, sinr: ArrayLike | None) -> None:
        """`given` is a beamformer or a share of full power, as a protocol gave it."""
        beam, power = self._beam_and_power(np.asarray(given))
        if link == NO_LINK or power == 0:
            self.sends[transmitter], self.beams[transmitter], self.claimed[transmitter] = NO_LINK, 0.0, 0.0
            return
        if self._needs_rate and rate is None and sinr is not None:
            rate = float(np.log2(1 + np.maximum(0.0, sinr)).sum() * (1 - self._backoff))
        if self._needs_rate and not (rate is not None and 0 <= rate < math.inf):
            raise InputError("must pick a rate under the outage model; give transmit the finite `sinr` that it expects")
        self.sends[transmitter], self.claimed[transmitter] = link, rate or 0.0
        self.beams[transmitter] = beam if power < 1 + 1e-12 else beam / math.sqrt(power)

    def _beam_and_power(self, given: NDArray[Any]) -> tuple[Complexes, float]:
        is_share = given.ndim < 2 and given.size == 1 and given.dtype.kind in "biuf"
        if not (is_share or (given.shape == self._even.shape and given.dtype.kind in "iufc")):
            wanted = f"a share of full power, or a beamformer of shape {self._even.shape}"
            raise InputError(f"transmits {given.dtype} of shape {given.shape}; give {wanted}")
        beam = given if is_share else given.astype(complex, copy=False)
        power = float(given.item() if is_share else np.vdot(beam, beam).real)
        if not 0 <= power <= 1 + ROUNDING:
            raise InputError(f"transmits at a power of {power:.7g}; give a share of the power limit, from 0 to 1")
        return math.sqrt(power) * self._even if is_share else beam, power

    def keep_to(self, present: Bools) -> None:
        """Turn off the transmitters that are set to a link [link] that is not there."""
        is_off = (self.sends != NO_LINK) & ~present[self.sends]
        self.sends[is_off], self.beams[is_off], self.claimed[is_off] = NO_LINK, 0.0, 0.0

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
        self.present: Bools | None = None
        """[node], transmitters first: who is there in this slot, or None for all."""
        self.links_present: Bools | None = None
        """[link], likewise."""

    def advance(self, slot: int) -> None:
        self._slot = slot
        if scene := self._world.scene:
            self._world.channel(slot)  # which moves the scene there
            self.present, self.links_present = scene.nodes_present, scene.links_present

    @property
    def changes(self) -> bool:
        """Whether mean gains change in the course of the run."""
        return bool(self._world.recording and self._world.recording.slots > 1) or self._world.moves

    def mean_power(self) -> Floats:
        self._world.channel(self._slot)
        return self._world.mean_power()

    def reveal(self) -> Channel:
        """The true channel, for the ideal scheduler and for carrying tones."""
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
        if self.links_present is not None:
            radios.keep_to(self.links_present)
        active = radios.sends[tx] == self._numbers
        decoded = active & (radios.listens[self._links.rx] == self._numbers)
        rates, outages = self._world.channel(self._slot).rates(radios.beams, decoded), 0
        if self._has_outage:
            claimed = radios.claimed[tx] * active
            is_carried = claimed <= rates * (1 + 1e-9) + 1e-12  # sender and medium round differently
            rates, outages = np.minimum(claimed, rates) * is_carried, int((~is_carried).sum())
        return Delivery(rates, powers(radios.beams)[tx] * active, active, outages)
