"""The search for single antennas. A *response* gives one link its best power, with all others held.

A link that comes on evicts any that shares its receiver or its transmitter. Signals are held divided by the SNR gap.
"""

import math
from typing import NamedTuple

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.simd import WIDTH, load, splat, store, total
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.local_search.logarithm import log_ratio

NONE = -1
# The rows of `Search.heard`
WEIGHT, SIGNAL, NOISE, TRIAL, SAVED = range(5)
# The entries of `Search.tally`
VALUE, WORK = range(2)
OVERHEAD = 4  # the fixed cost of one pass over the receivers, in packs


class Search(NamedTuple):
    gains: Floats  # [tx, rx], padded to whole packs
    rx: Ints  # [link]
    tx: Ints  # [link]
    weights: Floats  # [link]
    power: Floats  # [link]
    at_rx: Ints  # [rx] its link, or NONE
    at_tx: Ints  # [tx] its link, or NONE
    heard: Floats  # [row, rx] NOISE includes the interference
    tally: Floats  # the weighted sum rate in nats, and the work done
    curve: Curve


@inlined
def set_power(search: Search, link: int, power: float) -> None:
    """The link's nodes must be free, or its own. Leaves VALUE as it was."""
    i, j, heard = search.tx[link], search.rx[link], search.heard
    own_noise, change, noise, gains = (heard[NOISE, j], power - search.power[link], heard[NOISE], search.gains[i])
    for r in range(len(noise)):
        noise[r] = max(1.0, noise[r] + change * gains[r])
    heard[NOISE, j] = own_noise
    _book(search, link, power)


@inlined
def _book(search: Search, link: int, power: float) -> None:
    """All of `set_power` but the interference."""
    i, j, heard = search.tx[link], search.rx[link], search.heard
    heard[SIGNAL, j] = power * search.gains[i, j] / search.curve.gap
    heard[WEIGHT, j] = search.weights[link] if power > 0 else 0.0
    search.at_rx[j] = search.at_tx[i] = link if power > 0 else NONE
    search.power[link] = power


@inlined
def _rate(signal: float, noise: float, most: float) -> float:
    return log_ratio(noise + min(signal, most * noise), noise)


@inlined
def value_with(search: Search, link: int, power: float) -> float:
    """The weighted sum rate if this link, which is off and whose nodes are free, had this power."""
    heard, gains, j = search.heard, search.gains[search.tx[link]], search.rx[link]
    signal, noise, rates = heard[SIGNAL], heard[NOISE], heard[TRIAL]
    gap, most = search.curve
    for r in range(len(noise)):
        raised = noise[r] + power * gains[r]
        rates[r] = _rate(signal[r], raised, most)
    value = splat(0.0)
    for r in range(0, len(noise), WIDTH):
        value = value + load(heard, (WEIGHT, r)) * load(heard, (TRIAL, r))
    search.tally[WORK] += len(noise) // WIDTH + OVERHEAD
    return total(value) + float(search.weights[link]) * _rate(power * gains[j] / gap, noise[j], most)


@inlined
def _water_level(search: Search, link: int, power: float) -> float:
    """The best power for such a link if others charged the price that they would at `power`.

    Their loss is concave in the power, so without a cap this never does worse than `power`.
    """
    heard, i, j, price = search.heard, search.tx[link], search.rx[link], splat(0.0)
    for r in range(0, heard.shape[1], WIDTH):
        gain, signal = load(search.gains, (i, r)), load(heard, (SIGNAL, r))
        noise = load(heard, (NOISE, r)) + splat(power) * gain
        price = price + load(heard, (WEIGHT, r)) * gain * signal / (noise * (noise + signal))
    search.tally[WORK] += heard.shape[1] // WIDTH // 2 + OVERHEAD
    floor = search.curve.gap * heard[NOISE, j] / search.gains[i, j]
    return min(1.0, max(0.0, search.weights[link] / total(price) - floor), search.curve.most * floor)


@inlined
def _entry_power(search: Search, link: int, is_forced: bool) -> float:
    """The one power worth trying for such a link, or 0. Prices are lowest at full power, so that is asked first."""
    highest = _water_level(search, link, 1.0)
    if highest == 0:
        return 1.0 if is_forced else 0.0
    lowest = _water_level(search, link, 0.0)
    return _water_level(search, link, lowest) if 0 < lowest < 1 else highest


@kernel
def respond(search: Search, link: int, is_forced: bool) -> bool:
    """Returns whether the link's power changed much. If forced, it comes on whatever that costs."""
    old, best = search.power[link], -math.inf if is_forced else search.tally[VALUE]
    first, second = search.at_rx[search.rx[link]], search.at_tx[search.tx[link]]
    evictions = (first, search.power[first]), (NONE if second == first else second, search.power[second])
    is_evicting = first != NONE or second != NONE
    if is_evicting:
        _copy_row(search.heard, NOISE, SAVED)
    for other, _ in evictions:
        if other != NONE:
            set_power(search, other, 0.0)

    chosen, level = -1.0, _water_level(search, link, old) if old > 0 else _entry_power(search, link, is_forced)
    for power in (level, 0.0 if level > 0 else old):
        if abs(power - old) > 0.01 * old:
            value = value_with(search, link, power)
            if value > best * (1 + 1e-12):
                best, chosen = value, power

    if chosen >= 0:
        set_power(search, link, chosen)
        search.tally[VALUE] = best
        return not 0.5 * old <= chosen <= 2 * old
    for other, power in evictions:
        if other != NONE:
            _book(search, other, power)
    if is_evicting:
        _copy_row(search.heard, SAVED, NOISE)
    return False


@inlined
def _copy_row(heard: Floats, source: int, target: int) -> None:
    for pack in range(heard.shape[1] // WIDTH):
        store(heard, (target, pack * WIDTH), load(heard, (source, pack * WIDTH)))
