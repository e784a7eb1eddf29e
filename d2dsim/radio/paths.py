"""Lengths and mean amplitudes of all paths, compiled, since moving nodes need them in every slot.

A `period` is the side of a square that wraps around, or 0.
"""

import math
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.jit import allocating, inlined, kernel

_NEPERS_PER_DB = math.log(10) / 20


class Lines(NamedTuple):
    """A loss curve as ln(amplitude) = min over its two lines of (level − slope × ln(length²))."""

    near_level: Floats
    far_level: Floats
    near_slope: float
    far_slope: float

    @classmethod
    def of(cls, loss_db: Floats, knee_m: Floats | float, near_db: float, far_db: float) -> "Lines":
        """From the loss [rx, tx] at the knee, and the dB a decade before and beyond it."""
        near, far = (slope_db / 20 * np.log(knee_m) - _NEPERS_PER_DB * loss_db for slope_db in (near_db, far_db))
        return cls(near, far, near_db / 40, far_db / 40)


def amplitudes(squares: Floats, lines: Lines, shadowing: Floats, shadowing_db: float) -> Floats:
    """From squared lengths [rx, tx], which it overwrites."""
    _follow(np.log(squares, out=squares), *lines, shadowing, _NEPERS_PER_DB * shadowing_db)
    return np.exp(squares, out=squares)


@kernel
def _follow(
    logs: Floats, near: Floats, far: Floats, near_slope: float, far_slope: float, shadowing: Floats, deviation: float
) -> None:
    for j in range(logs.shape[0]):
        for i in range(logs.shape[1]):
            level = min(near[j, i] - near_slope * logs[j, i], far[j, i] - far_slope * logs[j, i])
            logs[j, i] = level - deviation * shadowing[j, i]


@allocating
def squared_lengths(places: Floats, transmitters: int, period: float, least: float) -> Floats:
    """[rx, tx], from places [node, (x, y, height)], transmitters first."""
    out, tx = np.empty((len(places) - transmitters, transmitters)), np.ascontiguousarray(places[:transmitters].T)
    for j in range(len(out)):
        x, y, height = places[transmitters + j, 0], places[transmitters + j, 1], places[transmitters + j, 2]
        for i in range(transmitters):
            ground = _shortest(x - tx[0, i], period) ** 2 + _shortest(y - tx[1, i], period) ** 2
            out[j, i] = max(least * least, ground + (height - tx[2, i]) ** 2)
    return out


@allocating
def lengths(starts: Floats, rows: Ints, ends: Floats, end_rows: Ints, period: float, axes: int) -> Floats:
    """From starts[rows] to ends[end_rows]: along the ground with 2 `axes`, and through the air with 3."""
    out = np.zeros(len(rows))
    for k in range(len(rows)):
        for axis in range(axes):
            out[k] += _shortest(starts[rows[k], axis] - ends[end_rows[k], axis], period * (axis < 2)) ** 2
        out[k] = math.sqrt(out[k])
    return out


@inlined
def _shortest(offset: float, period: float) -> float:
    """The length of an offset between two points of the square."""
    return min(abs(offset), period - abs(offset)) if period else abs(offset)
