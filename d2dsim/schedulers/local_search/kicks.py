"""Leaving a local optimum: upset one link, let its neighbours respond, and keep the result if it is better."""

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.schedulers.local_search.scalar import NOISE, NONE, VALUE, WORK, Search, respond, set_power, value_with

_FLIP_REACH = 16  # neighbours that respond to a flip
_CLEAR_REACH = 20  # neighbours that a clearing turns off
_POLISH = 0.07  # share of the work that is kept for a last tuning of the powers


@allocating
def explore(search: Search, order: Ints, budget: float, spread: int) -> Floats:
    """The best powers [link] found within the budget. The first sweep is always finished.

    Neighbourhoods hold `spread` times their usual number of links.
    """
    best = np.zeros(len(search.power))
    best_value = reset(search, best)
    for link in order:
        respond(search, link, False)

    saved = search.power.copy(), search.at_rx.copy(), search.at_tx.copy(), search.heard.copy()
    near, coupling = np.empty(len(order), np.int64), np.empty(len(order))
    kicks = 0
    while len(order) > 1 and search.tally[WORK] < budget * (1 - _POLISH):
        lap, place = divmod(kicks, len(order))
        is_clearing = lap % 3 == 2
        reach = (_CLEAR_REACH if is_clearing else _FLIP_REACH * (1 + lap % 3)) * spread
        count = _nearest(search, order[place], order, min(reach, len(order) - 1), near, coupling)
        before = search.tally[VALUE]
        _copy((search.power, search.at_rx, search.at_tx, search.heard), saved)
        if is_clearing:
            _clear(search, order[place], near[:count], lap // 3)
        else:
            _flip(search, order[place], near[:count])
        if search.tally[VALUE] <= before:
            _copy(saved, (search.power, search.at_rx, search.at_tx, search.heard))
            search.tally[VALUE] = before
        kicks += 1

    while True:  # sums drift as links come and go, so each sweep is judged afresh
        power = search.power.copy()
        value = reset(search, power)
        if value <= best_value:
            return best
        best, best_value = power, value
        if search.tally[WORK] >= budget:
            return best
        for link in order:
            if search.power[link] > 0:
                respond(search, link, False)


@kernel
def reset(search: Search, power: Floats) -> float:
    """Form all sums afresh for these powers [link]. Returns their value."""
    search.power[:], search.at_rx[:], search.at_tx[:], search.heard[:] = 0.0, NONE, NONE, 0.0
    search.heard[NOISE] = 1.0
    for link in range(len(power)):
        if power[link] > 0:
            set_power(search, link, power[link])
    search.tally[VALUE] = value_with(search, 0, 0.0)
    return float(search.tally[VALUE])


@kernel
def _copy(source: tuple[Floats, Ints, Ints, Floats], target: tuple[Floats, Ints, Ints, Floats]) -> None:
    for k in range(len(source[0])):
        target[0][k] = source[0][k]
    for k in range(len(source[1])):
        target[1][k] = source[1][k]
    for k in range(len(source[2])):
        target[2][k] = source[2][k]
    for row in range(NOISE + 1):
        for k in range(source[3].shape[1]):
            target[3][row, k] = source[3][row, k]


@kernel
def _nearest(search: Search, link: int, order: Ints, count: int, near: Ints, coupling: Floats) -> int:
    """List in `near` the links with the strongest path to or from this one, strongest first."""
    i, j, found = search.tx[link], search.rx[link], 0
    for other in order:
        strength = max(search.gains[i, search.rx[other]], search.gains[search.tx[other], j])
        if other != link and (found < count or strength > coupling[count - 1]):
            at, found = min(found, count - 1), min(found + 1, count)
            while at > 0 and coupling[at - 1] < strength:
                near[at], coupling[at] = near[at - 1], coupling[at - 1]
                at -= 1
            near[at], coupling[at] = other, strength
    search.tally[WORK] += len(order) // 3 + 2 * count + 8
    return found


@kernel
def _flip(search: Search, link: int, near: Ints) -> None:
    """Turn a link off and see who comes on, or force it on and see who goes off."""
    was_on, has_moved = search.power[link] > 0, False
    if was_on:
        set_power(search, link, 0.0)
        search.tally[VALUE] = value_with(search, link, 0.0)
    else:
        respond(search, link, True)
    for other in near:
        if (search.power[other] > 0) != was_on:
            has_moved |= respond(search, other, False)
    if has_moved:
        respond(search, link, False)
        for other in near:
            respond(search, other, False)


@kernel
def _clear(search: Search, link: int, near: Ints, turn: int) -> None:
    """Turn off a whole neighbourhood and build it again around one link, in an order that changes by turns."""
    for other in near:
        if search.power[other] > 0:
            set_power(search, other, 0.0)
    search.tally[VALUE] = value_with(search, link, 0.0)
    respond(search, link, search.power[link] == 0)
    for _ in range(2):
        for k in range(len(near)):
            respond(search, near[len(near) - 1 - (k + turn) % len(near)], False)
        respond(search, link, False)
