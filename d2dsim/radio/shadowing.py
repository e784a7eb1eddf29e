"""Shadowing that decorrelates as the ends of a path move: Gudmundson's model."""

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.numerics.streams import Concern, Streams


def first_shadowing(shape: tuple[int, ...], streams: Streams) -> Floats:
    """[rx, tx], of unit variance. It is the shadowing that the same nodes would have if they stood still."""
    return streams.of(Concern.SHADOWING).standard_normal(shape)


def decorrelate(shadowing: Floats, rx_steps: Floats, tx_steps: Floats, rng: np.random.Generator) -> None:
    """In place: s ← ρ s + √(1 − ρ²) n, where ρ = exp(−rx_step − tx_step). Steps are in decorrelation distances."""
    kept = np.outer(np.exp(-rx_steps), np.exp(-tx_steps))
    shadowing *= kept
    kept *= kept
    fresh = np.sqrt((1 - kept).astype(np.float32))
    fresh *= _normals(shadowing.size, rng).reshape(shadowing.shape)
    shadowing += fresh


def _normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """Box and Muller's, in single precision, which NumPy vectorises and its own normals are not."""
    uniform = rng.random((2, (count + 1) // 2), np.float32)
    radii, angles = np.sqrt(-2 * np.log(1 - uniform[0])), np.float32(2 * np.pi) * uniform[1]
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)])[:count]
