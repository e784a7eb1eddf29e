"""One MIMO link's best answer to the price that others put on its interference."""

import math

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.jit import allocating


@allocating
def water_fill(
    gain: Complexes, price: Complexes, weight: float, streams: int, steps: int, tolerance: float
) -> tuple[Complexes, Floats]:
    """Maximise w log|I + V† gain V| − tr(V† price V) within the power limit.

    Returns unit directions [tx_antenna, stream], best first, and their powers. For a multiplier μ they are
    the generalised eigenvectors of the gain against price + μ I; so many Newton `steps` find μ, until
    the power is within `tolerance` of the limit.
    Where the numbers leave the range of a double, the answer is silence.
    """
    size = len(gain)
    directions, levels = np.zeros((size, streams), np.complex128), np.zeros(streams)
    prices, basis = eigenvectors(price)
    rotated = np.ascontiguousarray(basis.conj().T) @ gain @ basis
    whitened, multiplier, least = np.empty_like(rotated), weight * streams / 2, weight * 1e-9
    for _ in range(steps):
        shrink = 1 / np.sqrt(np.maximum(prices, 0.0) + multiplier)
        for b in range(size):
            for c in range(size):
                whitened[b, c] = rotated[b, c] * (shrink[b] * shrink[c])
        strengths, modes = eigenvectors(whitened)
        slope = 0.0
        for s in range(streams):
            direction = modes[:, size - 1 - s] * shrink
            length, strength = np.vdot(direction, direction).real, strengths[size - 1 - s]
            if not 0 < length < math.inf:
                return np.zeros_like(directions), np.zeros_like(levels)
            levels[s] = (weight - 1 / strength) * length if weight * strength > 1 else 0.0
            slope += weight * length**2 * (levels[s] > 0)
            for b in range(size):
                directions[b, s] = direction[b] / np.sqrt(length)
        power = levels.sum()
        if abs(power - 1) < tolerance or (power < 1 and multiplier == least):
            break
        multiplier = max(least, multiplier + (power - 1) * max(power, 0.5) / slope if slope else multiplier / 30)
    return basis @ directions, levels / (power if power > 1 - tolerance else 1.0)


@allocating
def eigenvectors(matrix: Complexes) -> tuple[Floats, Complexes]:
    """Of a Hermitian matrix, by rising eigenvalue. All zero if it is not finite, or if LAPACK gives up."""
    values, vectors = np.zeros(len(matrix)), np.zeros_like(matrix).T
    try:  # noqa: SIM105
        values, vectors = np.linalg.eigh(matrix)
    except Exception:
        pass
    return values, vectors
