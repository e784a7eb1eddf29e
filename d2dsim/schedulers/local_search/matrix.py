"""The moves of the MIMO search. A *response* gives one link its best beams, with all others held.

The link water-fills against the prices of the other receivers. In a *sweep* links respond in turn, and that answer,
the same with one stream fewer or one more, and silence are judged by the exact weighted sum rate. In a *round* all
respond at once and unjudged, as in `pricing`, so that none has to fit in around those that came first.
"""

import math

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.numerics.linalg import abs2
from d2dsim.schedulers.local_search.filling import CEILING, NEED, POWER, fill
from d2dsim.schedulers.local_search.receivers import Search, listen, measure, set_prices, switch, value_with
from d2dsim.schedulers.local_search.scalar import NONE
from d2dsim.schedulers.pricing.scalar import damped


def sweeps(search: Search, order: Ints, count: int) -> None:
    """Let every link respond, in order, so many times or until none gains."""
    for _ in range(count):
        listen(search)
        value = start = measure(search, 0.0)
        for link in order.tolist():
            value = _respond(search, link, value)
        if value <= start * (1 + 1e-6):
            break


def rounds(search: Search, count: int) -> None:
    """Move the beams of the links that hold a receiver, which may be silent."""
    needs = np.ones_like(search.prices)
    for _ in range(count):
        listen(search)
        measure(search, 0.0)
        set_prices(search)
        search.prices[:] *= needs
        for link in search.at_rx[search.at_rx != NONE].tolist():
            _move(search, link, needs)


@allocating
def _move(search: Search, link: int, needs: Floats) -> None:
    beam, before, wanted = search.beams[search.tx[link]], 0.0, 1e-300
    directions, table = fill(search, link)
    for s in range(len(needs)):
        wanted += table[POWER, s]
        needs[s, search.rx[link]] = math.sqrt(needs[s, search.rx[link]] * max(table[NEED, s], 1e-9))
        for b in range(len(beam)):
            before += abs2(beam[b, s])
    for s in range(len(needs)):
        _aim(beam, s, directions, table[POWER, s] * damped(before, wanted) / wanted)


@kernel
def _aim(beam: Complexes, s: int, directions: Complexes, power: float) -> None:
    for b in range(len(beam)):
        beam[b, s] = directions[b, s] * math.sqrt(power)


@allocating
def _respond(search: Search, link: int, value: float) -> float:
    """Returns the new weighted sum rate."""
    i = search.tx[link]
    first, second = search.at_rx[search.rx[link]], search.at_tx[i]
    evicted = (first, NONE if second == first else second)
    was_on, best = first == link, search.beams[i].copy()
    for other in evicted:
        if other != NONE:
            switch(search, other, False)

    value_with(search, link, best if was_on else np.zeros_like(best))
    set_prices(search)
    trials, has_gained = _trials(search, link), False
    for k in range(len(trials)):
        if (k == 0 or (trials[k] != trials[k - 1]).any()) and (was_on or trials[k].any()):
            trial_value = value_with(search, link, trials[k])
            if trial_value > value * (1 + 1e-12):
                value, best, has_gained = trial_value, trials[k], True

    for other in evicted:
        if other != NONE and has_gained:
            search.beams[search.tx[other]] = 0.0
        elif other != NONE:
            switch(search, other, True)
    if has_gained and best.any():
        for b in range(best.shape[0]):
            for s in range(best.shape[1]):
                search.beams[i, b, s] = best[b, s]
        switch(search, link, True)
    return value


@allocating
def _trials(search: Search, link: int) -> Complexes:
    """[trial, tx_antenna, stream]: one stream more at even powers, the water-filling, one fewer, and none."""
    (directions, table), streams = fill(search, link), search.beams.shape[2]
    trials, used = np.zeros((4, len(directions), streams), np.complex128), 0
    for s in range(streams):
        used += table[POWER, s] > 0
    more = min(used + 1, streams)
    for s in range(streams):
        _aim(trials[0], s, directions, min(1 / more, table[CEILING, s]) if s < more else 0.0)
        _aim(trials[1], s, directions, table[POWER, s])
        _aim(trials[2], s, directions, table[POWER, s] if s < used - 1 else 0.0)
    return trials
