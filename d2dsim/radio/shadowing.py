"""Shadowing that decorrelates as the ends of a path move: Gudmundson's model."""

import math

import numpy as np
from numpy.typing import NDArray

from d2dsim.numerics.arrays import Floats
from d2dsim.numerics.jit import kernel
from d2dsim.numerics.streams import Concern, Streams

_Singles = NDArray[np.float32]
_DRAWN_AT_ONCE = 2**16


class Shadowing:
    """`values` [rx, tx] have unit variance, and start as those of the same nodes standing still."""

    def __init__(self, receivers: int, transmitters: int, streams: Streams) -> None:
        self.values = streams.of(Concern.SHADOWING).standard_normal((receivers, transmitters))
        self._streams, self._block = streams, -1
        self._noise = np.empty((max(1, _DRAWN_AT_ONCE // self.values.size), *self.values.shape), np.float32)

    def step(self, slot: int, steps: Floats) -> None:
        """`steps` [node], transmitters first, are how far each has come since the last slot, over the distance d."""
        block, row = divmod(slot, len(self._noise))
        if block != self._block:
            self._block, self._noise = block, _normals(self._noise, self._streams.of(Concern.SHADOWING_STEPS, block))
        _decorrelate(self.values, np.exp(-steps), self._noise[row])


@kernel
def _decorrelate(values: Floats, kept: Floats, noise: _Singles) -> None:
    """s ← ρ s + √(1 − ρ²) n, where ρ is the product of what the two ends keep."""
    receivers, transmitters = values.shape
    for j in range(receivers):
        at_receiver = kept[transmitters + j]
        for i in range(transmitters):
            rho = at_receiver * kept[i]
            values[j, i] = rho * values[j, i] + math.sqrt(np.float32(1 - rho * rho)) * noise[j, i]


def _normals(like: _Singles, rng: np.random.Generator) -> _Singles:
    """By Box and Muller's method, which NumPy's vector instructions make several times as fast as its own normals."""
    bits = rng.bit_generator.random_raw((like.size + 1) // 2).view(np.int32)
    pairs = bits.astype(np.float32).reshape(2, -1)
    radii = np.sqrt(-2 * np.log((abs(pairs[0]) + 0.5) * 2.0**-31))
    angles = pairs[1] * (math.pi * 2.0**-31)
    np.cos(angles, out=pairs[0])
    np.sin(angles, out=pairs[1])
    pairs *= radii
    return pairs.reshape(-1)[: like.size].reshape(like.shape)
