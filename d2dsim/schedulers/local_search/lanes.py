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
    size, receivers = pivots.shape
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
def divide(lower: Complexes, vectors: Complexes, out: Complexes) -> None:
    """out = L⁻¹ vector, for each of `vectors` [vector, row, rx]. L is from `factor`."""
    count, size, receivers = vectors.shape
    for s in range(count):
        for a in range(size):
            for r in range(receivers):
                out[s, a, r] = vectors[s, a, r]
            for c in range(a):
                for r in range(receivers):
                    out[s, a, r] -= lower[a, c, r] * out[s, c, r]


@kernel
def lifted_gram(vectors: Complexes, pivots: Floats, inverse: Floats, out: Complexes) -> None:
    """out = I + X† D⁻¹ X, where X has `vectors` [vector, row, rx] as its columns. `inverse` [rx] is scratch."""
    count, size, receivers = vectors.shape
    for a in range(size):
        for r in range(receivers):
            inverse[r] = 1 / pivots[a, r]
        for s in range(count):
            for t in range(s + 1):
                for r in range(receivers):
                    term = scaled(vectors[s, a, r].conjugate() * vectors[t, a, r], inverse[r])
                    out[s, t, r] = term + (out[s, t, r] if a else complex(1.0 if s == t else 0.0))


@kernel
def to_filters(noise: Complexes, pivots: Floats, lift: Complexes, vectors: Complexes) -> None:
    """Turn L⁻¹ Y into the conjugate of F⁻¹ Y M⁻†, where F = L D L† is the `noise`, and M is the factor of `lift`."""
    count, size, receivers = vectors.shape
    for s in range(count):
        for a in range(size - 1, -1, -1):
            for r in range(receivers):
                vectors[s, a, r] = scaled(vectors[s, a, r].conjugate(), 1 / pivots[a, r])
            for c in range(a + 1, size):
                for r in range(receivers):
                    vectors[s, a, r] -= noise[c, a, r] * vectors[s, c, r]
        for t in range(s):
            for a in range(size):
                for r in range(receivers):
                    vectors[s, a, r] -= lift[s, t, r] * vectors[t, a, r]


@kernel
def add_price(
    filters: Complexes, weights: Floats, own: int, paths: Complexes, heard: Complexes, out: Complexes
) -> None:
    """Add Σ weight (u H)† (u H) to `out`, over the `filters` u of all receivers but `own`. `heard` is scratch."""
    antennas, tx_antennas, receivers = paths.shape
    for s in range(len(filters)):
        for b in range(tx_antennas):
            for r in range(receivers):
                heard[b, r] = 0.0
            for a in range(antennas):
                for r in range(receivers):
                    heard[b, r] += filters[s, a, r] * paths[a, b, r]
            heard[b, own] = 0.0
            for c in range(b + 1):
                total = 0j
                for r in range(receivers):
                    total += scaled(heard[b, r].conjugate() * heard[c, r], weights[s, r])
                out[b, c] += total
                out[c, b] = out[b, c].conjugate()
