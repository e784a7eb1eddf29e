"""What every receiver of a MIMO search hears, the rate that this gives it, and the price that it asks.

F is a receiver's noise and interference, and Y = H V its signal. Streams are decoded as in `radio/sinr.py`, so the
pivots of I + Y† F⁻¹ Y are their 1 + SINR.
"""

from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.radio.channel import Channel
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.local_search import lanes
from d2dsim.schedulers.local_search.logarithm import log_ratio
from d2dsim.schedulers.local_search.scalar import NONE

# The matrices of `Search.heard`: F, one link's part of it, and the factors of F and of I + Y† F⁻¹ Y in a trial
NOISE, ADDED, FACTOR, LIFT = range(4)


class Search(NamedTuple):
    paths: Complexes  # [tx, rx_antenna, tx_antenna, rx]
    rx: Ints  # [link]
    tx: Ints  # [link]
    weights: Floats  # [link]
    curve: Curve
    beams: Complexes  # [tx, tx_antenna, stream]
    at_rx: Ints  # [rx] its link, or NONE
    at_tx: Ints  # [tx] its link, or NONE
    served: Floats  # [rx] the weight of its link
    signal: Complexes  # [stream, rx_antenna, rx] Y
    filters: Complexes  # [stream, rx_antenna, rx] what picks out each stream
    prices: Floats  # [stream, rx] of a unit of interference behind that filter
    heard: Complexes  # [matrix, row, column, rx]
    pivots: Floats  # [row, rx] of FACTOR
    lifts: Floats  # [stream, rx] the pivots of LIFT
    scratch: Complexes  # [antenna, rx]


def silent_search(known: Channel, weights: Floats, streams: int, curve: Curve) -> Search:
    receivers, transmitters, rx_antennas, tx_antennas = known.shape
    return Search(
        np.ascontiguousarray(known.matrices.transpose(1, 2, 3, 0)),
        known.links.rx,
        known.links.tx,
        weights,
        curve,
        beams=np.zeros((transmitters, tx_antennas, streams), complex),
        at_rx=np.full(receivers, NONE),
        at_tx=np.full(transmitters, NONE),
        served=np.zeros(receivers),
        signal=np.zeros((streams, rx_antennas, receivers), complex),
        filters=np.zeros((streams, rx_antennas, receivers), complex),
        prices=np.zeros((streams, receivers)),
        heard=np.zeros((4, rx_antennas, rx_antennas, receivers), complex),
        pivots=np.zeros((rx_antennas, receivers)),
        lifts=np.zeros((streams, receivers)),
        scratch=np.zeros((max(rx_antennas, tx_antennas), receivers), complex),
    )


def listen(search: Search) -> None:
    """Form all sums afresh, as they drift while links come and go."""
    search.served[:], search.signal[:] = 0.0, 0.0
    search.heard[NOISE] = np.eye(search.heard.shape[1])[:, :, None]
    for link in search.at_rx[search.at_rx != NONE].tolist():
        switch(search, link, True)


@kernel
def switch(search: Search, link: int, is_on: bool) -> None:
    """Add the link's beams to what every receiver hears, or take them out."""
    i, j, heard = search.tx[link], search.rx[link], search.heard
    _send(search, link, search.beams[i])
    lanes.add(heard[NOISE], heard[ADDED], 1.0 if is_on else -1.0, heard[NOISE])
    search.at_rx[j] = search.at_tx[i] = link if is_on else NONE
    search.served[j] = search.weights[link] if is_on else 0.0


@kernel
def _send(search: Search, link: int, beam: Complexes) -> None:
    """The beam becomes the signal of the link's receiver, and ADDED at all others."""
    paths, j, added = search.paths[search.tx[link]], search.rx[link], search.heard[ADDED]
    lanes.covariance(paths, beam, search.scratch, added)
    for a in range(len(added)):
        for c in range(a + 1):
            added[a, c, j] = 0.0
        for s in range(beam.shape[1]):
            search.signal[s, a, j] = 0.0
            for b in range(len(beam)):
                search.signal[s, a, j] += paths[a, b, j] * beam[b, s]


@kernel
def value_with(search: Search, link: int, beam: Complexes) -> float:
    """The weighted sum rate if this link, whose nodes are free, had this beam."""
    _send(search, link, beam)
    search.served[search.rx[link]] = search.weights[link]
    value = measure(search, 1.0)
    search.served[search.rx[link]] = 0.0
    return value


@kernel
def measure(search: Search, added: float) -> float:
    """The weighted sum rate in nats, with so much of ADDED. Leaves the factors, and L⁻¹ Y in `filters`."""
    heard, lifts, rates, (gap, most) = search.heard, search.lifts, search.prices[0], search.curve
    lanes.add(heard[NOISE], heard[ADDED], added, heard[FACTOR])
    lanes.factor(heard[FACTOR], search.pivots)
    lanes.divide(heard[FACTOR], search.signal, search.filters)
    lanes.lifted_gram(search.filters, search.pivots, rates, heard[LIFT])
    lanes.factor(heard[LIFT], lifts)
    value = 0.0
    for s in range(len(lifts)):
        for r in range(len(rates)):
            rates[r] = search.served[r] * log_ratio(gap + min(lifts[s, r] - 1, gap * most), gap)
        for r in range(len(rates)):
            value += rates[r]
    return value


@kernel
def set_prices(search: Search) -> None:
    """After `measure`: each stream's filter, and the slope of its weighted rate without the cap."""
    lanes.to_filters(search.heard[FACTOR], search.pivots, search.heard[LIFT], search.filters)
    for s in range(len(search.lifts)):
        for r in range(len(search.served)):
            search.prices[s, r] = search.served[r] / (search.curve.gap + (search.lifts[s, r] - 1))


@allocating
def gain_and_price(search: Search, link: int) -> tuple[Complexes, Complexes]:
    """After `set_prices`: H† F⁻¹ H over the gap at the link's own receiver, and Σ H† price H over the others."""
    paths, j = search.paths[search.tx[link]], search.rx[link]
    antennas, size = paths.shape[0], paths.shape[1]
    gain, price = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    lanes.add_price(search.filters, search.prices, j, paths, search.scratch, price)
    whitened = np.zeros((antennas, size), np.complex128)
    for a in range(antennas):
        for b in range(size):
            whitened[a, b] = paths[a, b, j]
            for c in range(a):
                whitened[a, b] -= search.heard[FACTOR, a, c, j] * whitened[c, b]
        for b in range(size):
            for c in range(size):
                gain[b, c] += whitened[a, b].conjugate() * whitened[a, c] / (search.pivots[a, j] * search.curve.gap)
    return gain, price
