"""A small Hermitian matrix at every receiver, as [row, column, rx], so that each loop runs over receivers.

Only the lower triangles are kept.
"""

from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.jit import kernel
from d2dsim.numerics.linalg import abs2, scaled


@kernel
def covariance(paths: Complexes, beam: Complexes, heard: Complexes, out: Complexes) -> None:
    """out = (H V)(H V)†, for `paths` [rx_antenna, tx_antenna, rx]. `heard` [rx_antenna, rx] is scratch."""
    antennas, tx_antennas, receivers = paths.shape
    for a in range(antennas):
        for c in range(a + 1):
            for r in range(receivers):
                out[a, c, r] = 0.0
    for s in range(beam.shape[1]):
        power = 0.0
        for b in range(tx_antennas):
            power += abs2(beam[b, s])
        for a in range(antennas if power > 0 else 0):
            for r in range(receivers):
                heard[a, r] = 0.0
            for b in range(tx_antennas):
                entry = beam[b, s]
                for r in range(receivers):
                    heard[a, r] += paths[a, b, r] * entry
            for c in range(a + 1):
                for r in range(receivers):
                    out[a, c, r] += heard[a, r] * heard[c, r].conjugate()


@kernel
def add(left: Complexes, right: Complexes, sign: float, out: Complexes) -> None:
    for a in range(len(left)):
        for c in range(a + 1):
            for r in range(left.shape[2]):
                out[a, c, r] = left[a, c, r] + scaled(right[a, c, r], sign)


@kernel
def factor(matrix: Complexes, pivots: Floats) -> None:
    """In place, the L of L D L†, with D in `pivots` [row, rx]. The matrix includes unit noise, so D ≥ 1."""
    size, _, receivers = matrix.shape
    for k in range(size):
        for r in range(receivers):
            pivots[k, r] = max(1.0, matrix[k, k, r].real)
        for a in range(k + 1, size):
            for r in range(receivers):
                matrix[a, k, r] = scaled(matrix[a, k, r], 1 / pivots[k, r])
            for c in range(k + 1, a + 1):
                for r in range(receivers):
                    matrix[a, c, r] -= scaled(matrix[a, k, r], pivots[k, r]) * matrix[c, k, r].conjugate()


@kernel
def add_price(lower: Complexes, paths: Complexes, weights: Floats, scratch: Complexes, out: Complexes) -> None:
    """Add Σ over receivers of H† L⁻† diag(weights) L⁻¹ H to the lower triangle of `out`. `weights` is [row, rx]."""
    antennas, tx_antennas, receivers = paths.shape
    for a in range(antennas):
        for b in range(tx_antennas):
            for r in range(receivers):
                scratch[a, b, r] = paths[a, b, r]
            for c in range(a):
                for r in range(receivers):
                    scratch[a, b, r] -= lower[a, c, r] * scratch[c, b, r]
            for c in range(b + 1):
                total = 0j
                for r in range(receivers):
                    total += scaled(scratch[a, b, r].conjugate() * scratch[a, c, r], weights[a, r])
                out[b, c] += total
