"""Quantisation, and the size of what it leaves.

Γ, Y and channels span over 100 dB, so each matrix, or lone number, has its own scale: a power of two,
sent in `scale_bits`. Each real number in it is then one of 2^bits − 1 even steps around zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.scenario.operation import ControlSettings

EXACT = 0


class Precision(NamedTuple):
    bits: int  # or EXACT
    scale_bits: int

    @classmethod
    def of(cls, settings: ControlSettings, override: int | None) -> "Precision":
        return cls(override or settings.bits or EXACT, settings.scale_bits)

    def size(self, reals: int) -> int:
        """Bits for that many real numbers under one scale."""
        return 64 * reals if self.bits == EXACT else self.scale_bits + self.bits * reals

    def each(self, values: Floats | float) -> Complexes:
        """Lone numbers, each under its own scale, as a column."""
        column = np.array(values, complex).reshape(-1, 1, 1)
        if self.bits != EXACT:
            round_each(column, self.bits, self.scale_bits)
        return column[:, 0]

    def step(self, largest: float) -> float:
        """The gap between the numbers that can be sent beside this one."""
        return 0.0 if self.bits == EXACT else step_for(largest, self.bits, self.scale_bits)

    def towards(self, direction: Callable[[float], int], value: float) -> float:
        """A lone number, rounded by `math.ceil` or `math.floor` in place of to the nearest."""
        step = self.step(value)
        return float(self.each(direction(value / step) * step)[0, 0].real) if step else value


def index_bits(choices: int) -> int:
    """Bits to name one of that many things."""
    return max(0, choices - 1).bit_length()


@inlined
def step_for(largest: float, bits: int, scale_bits: int) -> float:
    """The finest step that still rounds `largest` to within half of it."""
    levels, reach = 2 ** (bits - 1) - 1, 2 ** (scale_bits - 1)
    exponent = math.frexp(largest / (1 + 0.5 / levels))[1]
    return math.ldexp(1.0, min(max(exponent, -reach), reach - 1)) / float(levels)


@kernel
def round_matrix(matrix: Complexes, bits: int, scale_bits: int) -> None:
    if bits == EXACT:
        return
    largest, levels = 0.0, 2.0 ** (bits - 1) - 1
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            largest = max(largest, abs(matrix[a, b].real), abs(matrix[a, b].imag))
    step = step_for(largest, bits, scale_bits)
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            real, imag = np.rint(matrix[a, b].real / step), np.rint(matrix[a, b].imag / step)
            matrix[a, b] = complex(min(max(real, -levels), levels) * step, min(max(imag, -levels), levels) * step)


@kernel
def round_each(matrices: Complexes, bits: int, scale_bits: int) -> None:
    for k in range(len(matrices)):
        round_matrix(matrices[k], bits, scale_bits)
