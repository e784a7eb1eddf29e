"""Pricing between antenna arrays. F is a receiver's noise and interference, and Y = H V its signal."""

import math

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.numerics.linalg import abs2, multiply
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.pricing import scalar
from d2dsim.schedulers.pricing.offers import NONE, match
from d2dsim.schedulers.water_filling import eigenvectors, water_fill


@kernel
def add_gram(total: Complexes, rows: Complexes) -> None:
    """total += rows† rows."""
    for row in rows:
        for a in range(len(total)):
            for b in range(len(total)):
                total[a, b] += row[a].conjugate() * row[b]


@allocating
def whitener(noise: Complexes) -> Complexes:
    """F^(−1/2). No estimate of F is believed below the noise."""
    values, vectors = eigenvectors(noise)
    root = np.zeros(noise.shape, np.complex128)
    for k in range(len(noise)):
        for a in range(len(noise)):
            for b in range(len(noise)):
                root[a, b] += vectors[a, k] * vectors[b, k].conjugate() * max(1.0, values[k]) ** -0.5
    return root


@allocating
def product(left: Complexes, right: Complexes) -> Complexes:
    out = np.empty((left.shape[0], right.shape[1]), np.complex128)
    multiply(left, right, out, left.shape[0], left.shape[1], right.shape[1])
    return out


@allocating
def price_root(weight: float, signal: Complexes, whitening: Complexes, curve: Curve) -> Complexes:
    """The R [stream, rx_antenna] for which R† R is the price, w (F⁻¹ − (F + Y Y†)⁻¹). R† is FPLinQ's Z."""
    whitened, lifted = product(whitening, signal), np.zeros((signal.shape[1], signal.shape[1]), np.complex128)
    add_gram(lifted, whitened)
    root = np.empty((signal.shape[1], signal.shape[0]), np.complex128)
    for s in range(len(root)):
        for t in range(len(root)):
            lifted[s, t] = lifted[s, t] * (1 / curve.gap) + (s == t)
        for a in range(len(signal)):
            root[s, a] = whitened[a, s].conjugate() * math.sqrt(weight / curve.gap)
    return product(whitener(lifted), product(root, whitening))


@allocating
def respond(weight: float, gain: Complexes, cost: Complexes, old: Complexes, curve: Curve, out: Complexes) -> float:
    """A link's next V, towards that which maximises w log|I + V† gain V| − tr(V† cost V). Returns that surplus.

    `gain` is H† F⁻¹ H, and `cost` the sum of H† price H over the other receivers.
    """
    before = 0.0
    for entry in old.flat:
        before += abs2(entry)
    if len(gain) == 1:
        power, surplus = scalar.respond(weight, gain[0, 0].real, max(0.0, cost[0, 0].real), before, curve)
        out[0, 0] = math.sqrt(power)
        return surplus
    directions, levels = water_fill(gain * (1 / curve.gap), cost, weight, out.shape[1], 16, 1e-4)
    gained, paid, surplus = product(gain, directions), product(cost, directions), 0.0
    for s in range(len(levels)):
        quality = charge = 0.0
        for b in range(len(gain)):
            quality += (directions[b, s].conjugate() * gained[b, s]).real / curve.gap
            charge += (directions[b, s].conjugate() * paid[b, s]).real
        levels[s] = min(levels[s], curve.most / quality) if levels[s] > 0 and quality > 0 else 0.0
        surplus += weight * math.log1p(quality * levels[s]) - max(0.0, charge) * levels[s]
    share = scalar.damped(before, levels.sum()) / max(levels.sum(), 1e-300)
    for s in range(len(levels)):
        for b in range(len(gain)):
            out[b, s] = directions[b, s] * math.sqrt(levels[s] * share)
    return surplus


@allocating
def noise_at(row: Complexes, beams: Complexes, wanted: int) -> Complexes:
    """F, from a receiver's row of the channel and every V but that of the transmitter `wanted`."""
    size = row.shape[1]
    noise, heard = np.zeros((size, size), np.complex128), np.empty((size, beams.shape[2]), np.complex128)
    for a in range(size):
        noise[a, a] = 1.0
    for i in range(len(beams)):
        if i != wanted and beams[i].any():
            multiply(row[i], beams[i], heard, size, beams.shape[1], beams.shape[2])
            for a in range(size):
                for b in range(size):
                    for s in range(beams.shape[2]):
                        noise[a, b] += heard[a, s] * heard[b, s].conjugate()
    return noise


@allocating
def gain_and_cost(
    column: Complexes, roots: Complexes, whitening: Complexes, own: int, left: int
) -> tuple[Complexes, Complexes]:
    """For a link to the receiver `own`. It pays nothing to that, nor to the one that its transmitter has `left`."""
    size = column.shape[2]
    gain, cost = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    add_gram(gain, product(whitening, column[own]))
    charged = np.empty((roots.shape[1], size), np.complex128)
    for j in range(len(roots)):
        if j != own and j != left and roots[j].any():
            multiply(roots[j], column[j], charged, len(charged), roots.shape[2], size)
            add_gram(cost, charged)
    return gain, cost


def rounds(
    matrices: Complexes,
    rx: Ints,
    tx: Ints,
    start: Ints,
    link: Ints,
    weights: Floats,
    curve: Curve,
    beams: Complexes,
    serving: Ints,
    count: int,
) -> None:
    """Moves `beams` and `serving` [tx] on. `start` and `link` group the links by transmitter."""
    columns, (receivers, _, antennas, _) = np.ascontiguousarray(matrices.swapaxes(0, 1)), matrices.shape
    tentative, surpluses = np.empty((len(link), *beams.shape[1:]), complex), np.empty(len(link))
    for _ in range(count):
        served = {int(rx[k]): k for k in serving.tolist() if k != NONE}
        senders = [tx[served[j]] if j in served else NONE for j in range(receivers)]
        whitening = [whitener(noise_at(row, beams, i)) for row, i in zip(matrices, senders, strict=True)]
        roots = np.zeros((receivers, beams.shape[2], antennas), complex)
        for j, k in served.items():
            roots[j] = price_root(weights[k], product(matrices[j, tx[k]], beams[tx[k]]), whitening[j], curve)

        for entry, (k, j, i) in enumerate(zip(link.tolist(), rx[link].tolist(), tx[link].tolist(), strict=True)):
            gain, cost = gain_and_cost(
                columns[i], roots, whitening[j], j, NONE if serving[i] == NONE else rx[serving[i]]
            )
            surpluses[entry] = respond(weights[k], gain, cost, beams[i], curve, tentative[entry])
        chosen = match(surpluses, rx, start, link, serving)
        beams[:] = tentative[chosen] * (chosen != NONE)[:, None, None]
