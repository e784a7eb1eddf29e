"""The search for MIMO. A *response* gives one link its best beams, with all others held.

The link water-fills against the price matrix of the other receivers. That answer, the same with one
stream fewer or one more, and silence are then judged by the exact weighted sum rate.
"""

from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.schedulers.local_search import lanes
from d2dsim.schedulers.local_search.logarithm import log_ratio
from d2dsim.schedulers.local_search.scalar import NONE
from d2dsim.schedulers.water_filling import water_fill

# The matrices of `Search.heard`: at each receiver, noise with interference and its own signal; then scratch
NOISE, SIGNAL, ADDED, WITHOUT, WITH = range(5)


class Search(NamedTuple):
    paths: Complexes  # [tx, rx_antenna, tx_antenna, rx]
    rx: Ints  # [link]
    tx: Ints  # [link]
    weights: Floats  # [link]
    beams: Complexes  # [tx, tx_antenna, stream]
    at_rx: Ints  # [rx] its link, or NONE
    at_tx: Ints  # [tx] its link, or NONE
    served: Floats  # [rx] the weight of its link
    heard: Complexes  # [matrix, row, column, rx]
    pivots: Floats  # [3, row, rx] of WITHOUT and of WITH; then scratch
    scratch: Complexes  # [rx_antenna, tx_antenna, rx]


@allocating
def explore(search: Search, order: Ints, caps: Ints) -> float:
    """Let every link respond, in order, once for each cap on its streams. Returns the value of `beams`."""
    silent, value = np.zeros_like(search.beams[0]), 0.0
    for cap in caps:
        _reset(search)
        value = start = _value_with(search, order[0], silent)
        for link in order:
            value = _respond(search, link, value, cap)
        if value <= start * (1 + 1e-6) and cap == caps[-1]:
            break
    return value


@allocating
def _reset(search: Search) -> None:
    """Sums drift as links come and go, so each sweep forms them afresh."""
    search.heard[:] = 0.0
    for a in range(search.heard.shape[1]):
        search.heard[NOISE, a, a] = 1.0
    for link in search.at_rx:
        if link != NONE:
            _switch(search, link, True)


@kernel
def _switch(search: Search, link: int, is_on: bool) -> None:
    """Add the link's beams to what every receiver hears, or take them out."""
    i, j, heard = search.tx[link], search.rx[link], search.heard
    lanes.covariance(search.paths[i], search.beams[i], heard[WITH, 0], heard[ADDED])
    _move(heard[ADDED], heard[SIGNAL], j, 1.0 if is_on else 0.0)
    lanes.add(heard[NOISE], heard[ADDED], 1.0 if is_on else -1.0, heard[NOISE])
    search.at_rx[j] = search.at_tx[i] = link if is_on else NONE
    search.served[j] = search.weights[link] if is_on else 0.0


@kernel
def _move(source: Complexes, target: Complexes, j: int, factor: float) -> None:
    """Receiver j's matrix leaves the source, and replaces that in the target."""
    for a in range(len(source)):
        for c in range(a + 1):
            target[a, c, j], source[a, c, j] = source[a, c, j] * factor, 0.0


@kernel
def _value_with(search: Search, link: int, beam: Complexes) -> float:
    """The weighted sum rate if this link, whose nodes are free, had this beam. A zero beam asks nothing of it.

    Leaves the factors of each receiver's covariance in WITHOUT and WITH its own signal.
    """
    j, heard, pivots = search.rx[link], search.heard, search.pivots
    is_free = search.at_rx[j] == NONE
    lanes.covariance(search.paths[search.tx[link]], beam, heard[WITH, 0], heard[ADDED])
    if is_free:
        _move(heard[ADDED], heard[SIGNAL], j, 1.0)
    lanes.add(heard[NOISE], heard[ADDED], 1.0, heard[WITHOUT])
    lanes.add(heard[WITHOUT], heard[SIGNAL], 1.0, heard[WITH])
    lanes.factor(heard[WITHOUT], pivots[0])
    lanes.factor(heard[WITH], pivots[1])
    value, rates = 0.0, pivots[2, 0]
    for a in range(pivots.shape[1]):
        for r in range(len(rates)):
            rates[r] = (rates[r] if a else 0.0) + log_ratio(pivots[1, a, r], pivots[0, a, r])
    for r in range(len(rates)):
        value += search.served[r] * rates[r]
    if is_free:
        _move(heard[SIGNAL], heard[ADDED], j, 0.0)
        value += search.weights[link] * rates[j]
    return value


@allocating
def _respond(search: Search, link: int, value: float, cap: int) -> float:
    """Returns the new weighted sum rate."""
    i = search.tx[link]
    first, second = search.at_rx[search.rx[link]], search.at_tx[i]
    evicted = (first, NONE if second == first else second)
    was_on, best = first == link, search.beams[i].copy()
    for other in evicted:
        if other != NONE:
            _switch(search, other, False)

    _value_with(search, link, best if was_on else np.zeros_like(best))
    trials, has_gained = _trials(search, link, cap), False
    for k in range(len(trials)):
        if (k == 0 or (trials[k] != trials[k - 1]).any()) and (was_on or trials[k].any()):
            trial_value = _value_with(search, link, trials[k])
            if trial_value > value * (1 + 1e-12):
                value, best, has_gained = trial_value, trials[k], True

    for other in evicted:
        if other != NONE and has_gained:
            search.beams[search.tx[other]] = 0.0
        elif other != NONE:
            _switch(search, other, True)
    if has_gained and best.any():
        for b in range(best.shape[0]):
            for s in range(best.shape[1]):
                search.beams[i, b, s] = best[b, s]
        _switch(search, link, True)
    return value


@allocating
def _trials(search: Search, link: int, streams: int) -> Complexes:
    """[trial, tx_antenna, stream]: one stream more at full power, the water-filling, one fewer, and none."""
    weight = search.weights[link]
    directions, levels = water_fill(*_gain_and_price(search, link), weight, streams, 4, 0.01)
    used, trials = (int((levels > 0).sum()), np.zeros((4, len(directions), search.beams.shape[2]), np.complex128))
    more = min(used + 1, streams)
    for s in range(streams):
        for b in range(len(directions)):
            trials[0, b, s] = directions[b, s] * ((s < more) / np.sqrt(more))
            trials[1, b, s] = directions[b, s] * np.sqrt(levels[s])
            trials[2, b, s] = trials[1, b, s] * (s < used - 1)
    return trials


@allocating
def _gain_and_price(search: Search, link: int) -> tuple[Complexes, Complexes]:
    """H† F⁻¹ H at the link's own receiver, and Σ w H† (F⁻¹ − (F + S)⁻¹) H over the others."""
    paths, heard, pivots = search.paths[search.tx[link]], search.heard, search.pivots
    size, j, shares = paths.shape[1], search.rx[link], pivots[2]
    gain, price = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    for which, sign in ((0, 1.0), (1, -1.0)):
        for a in range(len(shares)):
            for r in range(shares.shape[1]):
                shares[a, r] = sign * search.served[r] / pivots[which, a, r]
        lanes.add_price(heard[WITHOUT + which], paths, shares, search.scratch, price)
        for a in range(len(shares) if which == 0 else 0):  # the scratch now holds L⁻¹ H
            for b in range(size):
                for c in range(size):
                    gain[b, c] += search.scratch[a, b, j].conjugate() * search.scratch[a, c, j] / pivots[0, a, j]
    for b in range(size):
        for c in range(b):
            price[c, b] = price[b, c].conjugate()
    return gain, price
