"""The steps of Algorithm 2 in closed form, for single antennas. This is the fast path of `matrix.py`.

Everything is a power here: V is √power, Γ is the SINR, and a receiver's `price` is |Z|² = |Y|² (1 + Γ),
what one unit of received power costs it in weighted rate.
"""

import math
from typing import TypeVar

import numpy as np

from d2dsim.fp.steps import Steps
from d2dsim.fp.transmitter import DEAD_POWER
from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, inlined
from d2dsim.numerics.simd import Vector
from d2dsim.radio.channel import Channel, powers, scalar_rates

_Real = TypeVar("_Real", float, Vector)


@inlined
def sinr_and_price(weight: _Real, signal: _Real, noise: _Real) -> tuple[_Real, _Real]:
    """(33) and (34), for one receiver or a vector of them."""
    sinr = signal / noise
    return sinr, weight * (sinr / (signal + noise))


@inlined
def tentative_power(weight: float, sinr: float, own: float, others: float) -> float:
    """(35) and (36). `own` and `others` are gain times price, at the link's receiver and summed elsewhere."""
    inverse = 1 / (own + others)
    power = min(1.0, (own * inverse) * (weight * (1 + sinr) * inverse))
    return power if own > 0.0 and power >= DEAD_POWER else 0.0


@inlined
def merit(weight: float, sinr: float, rate: float, own: float, others: float, power: float) -> float:
    """(38), with the square completed on a strong link, as in `transmitter._merit`. `rate` is log(1 + sinr)."""
    wanted, got = math.sqrt(weight * (1 + sinr)), math.sqrt(own) * math.sqrt(power)
    if sinr < 1e3:
        return weight * (rate - sinr) + got * (2 * wanted - got) - others * power
    return weight * (rate + 1) - (wanted - got) ** 2 - others * power


@inlined
def add_multiple(target: Floats, source: Floats, factor: float, count: int) -> None:
    for k in range(count):
        target[k] += factor * source[k]


class ScalarSteps(Steps):
    """A row is one power."""

    def __init__(self, channel: Channel, weights: Floats, beams: Complexes) -> None:
        self._channel, self._weights, self._power = channel, weights, powers(beams.copy())
        self._noise = np.ones(len(weights))
        super().__init__(channel.links, self._power.reshape(-1, 1))

    def measure(self) -> Floats:
        channel = self._channel
        return scalar_rates(channel.cross, channel.direct, *self._links.by_rx.arrays, self._power, self._noise)

    def propose(self, active: Bools, to_match: bool) -> Floats:
        channel, links = self._channel, self._links
        given = channel.cross, channel.direct, links.rx, links.tx, *links.by_tx.arrays
        merits = np.zeros(len(active))
        _propose(*given, self._weights, active, self._power, self._noise, self._tentative, merits)
        return merits

    def as_beams(self, rows: Floats) -> Complexes:
        return np.sqrt(rows).astype(complex).reshape(-1, 1, 1)


@allocating
def _propose(
    cross: Floats,
    direct: Floats,
    rx: Ints,
    tx: Ints,
    start: Ints,
    link: Ints,
    partner: Ints,
    weights: Floats,
    active: Bools,
    power: Floats,
    noise: Floats,
    tentative: Floats,
    merits: Floats,
) -> None:
    receivers, transmitters = cross.shape
    gamma, rate, price = np.zeros(receivers), np.zeros(receivers), np.zeros(receivers)
    distant = np.zeros(transmitters)
    for k in range(len(rx)):
        if active[k]:
            gamma[rx[k]], price[rx[k]] = sinr_and_price(weights[k], direct[k] * power[tx[k]], noise[k])
            rate[rx[k]] = math.log1p(gamma[rx[k]])
            add_multiple(distant, cross[rx[k]], price[rx[k]], transmitters)
    for i in range(transmitters):
        for entry in range(start[i], start[i + 1]):
            k, j, others = link[entry], partner[entry], distant[i]
            tentative[entry, 0] = 0.0
            if price[j] > 0.0:
                for other in range(start[i], start[i + 1]):
                    if other != entry:
                        others += direct[link[other]] * price[partner[other]]
                tentative[entry, 0] = tentative_power(weights[k], gamma[j], direct[k] * price[j], others)
                merits[k] = merit(weights[k], gamma[j], rate[j], direct[k] * price[j], others, tentative[entry, 0])
