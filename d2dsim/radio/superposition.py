"""Tones adding up at every listener."""

import numpy as np
from numpy.typing import NDArray

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import kernel
from d2dsim.numerics.linalg import abs2, scaled


@kernel
def add_up(
    paths: Complexes,
    nodes: Ints,
    tones: Ints,
    signals: Complexes,
    gains: Floats,
    noise: NDArray[np.complex64],
    noise_power: float,
    heard: Complexes,
    power: Floats,
) -> None:
    """Fill `heard` [listener, tone, antenna, symbol], and its `power` [listener, tone] less the mean noise.

    paths: [listener, node, own antenna, their antenna], to be multiplied by the listeners' `gains`
    signals: [n, antenna, symbol], each from one of the `nodes` on one of the `tones`
    noise: as many samples as `heard` has, or more
    """
    listeners, _, antennas, symbols = heard.shape
    flat, each = heard.reshape(listeners, -1), antennas * symbols
    for k in range(listeners):
        samples, normals = flat[k], noise[k * flat.shape[1] :]
        for at in range(len(samples)):
            samples[at] = normals[at]
        for n in range(len(nodes)):
            for a in range(antennas):
                for b in range(signals.shape[1]):
                    path = scaled(paths[k, np.uint64(nodes[n]), a, b], gains[k])
                    for s in range(symbols):
                        heard[k, np.uint64(tones[n]), a, s] += path * signals[n, b, s]
        powers = power[k]
        for tone in range(len(powers)):
            powers[tone] = abs2(samples[tone * each]) - each * noise_power
        for at in range(1, each):
            for tone in range(len(powers)):
                powers[tone] += abs2(samples[tone * each + at])


@kernel
def split(power: Floats, start: Ints, tones: Ints, own: Floats, others: Floats) -> None:
    """Each listener's `power` on its own `tones`, which begin at `start`, and on all the others. None is negative.

    Own tones are left out and never subtracted, which would cancel every digit beside a strong link.
    """
    for k, row in enumerate(power):
        for entry in range(start[k], start[k + 1]):
            own[entry] = row[tones[entry]]
        for entry in range(start[k], start[k + 1]):
            row[tones[entry]] = 0.0
        others[k] = max(0.0, row.sum())
        for entry in range(start[k], start[k + 1]):
            row[tones[entry]], own[entry] = own[entry], max(0.0, own[entry])
