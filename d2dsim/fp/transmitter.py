"""The transmitter step: tentative V by (35) and (36), and the matching weight λ by (38).

It needs one column of the channel and the replies that the transmitter holds. Stack Z† H of every
receiver into M, and let c be √w C† in the rows of the link's own receiver and zero elsewhere. Then

    (35)  V = (μ I + M† M)⁻¹ M† c
    (38)  λ = w log|I + Γ| − w tr Γ + 2 Re tr(c† M V) − |M V|²

One decomposition of M serves all links of the transmitter, and every trial of μ.
"""

import math

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.linalg import ROUNDING, abs2, orthogonalise, scaled
from d2dsim.numerics.packs import clear, energy, get, packs_for, put, scale_row
from d2dsim.numerics.simd import WIDTH
from d2dsim.radio.interference import OFF, Workspace, sizes, sum_over_receivers
from d2dsim.radio.reception import DISTANT, SIGNAL, SPARE

DEAD_POWER = 1e-200
"""A stream below this share of the power limit is set to zero, before it sinks into slow denormals."""


@kernel
def transmitter_step(
    column: Floats,
    replies: Complexes,
    own: Ints,
    weights: Floats,
    work: Workspace,
    tentative: Complexes,
    merits: Floats,
) -> None:
    """For each link of one transmitter, its tentative V and its λ, here called its merit.

    column: one entry of `packed_columns`
    replies: [rx, rx_antenna + stream, stream], already gathered into the workspace
    own, weights, tentative, merits: one entry for each link of this transmitter; `own` names its receiver
    """
    rx_antennas, antennas, streams = sizes(work)
    for k in range(len(own)):
        merits[k] = 0.0
        for a in range(antennas):
            for s in range(streams):
                tentative[k, a, s] = 0.0
    packs, norm = _decompose(column, replies, own, work)
    if norm == 0.0:
        return
    at = antennas
    for k, receiver in enumerate(own):
        if work.lane[receiver] != OFF:
            lift = replies[receiver, rx_antennas:]
            gain = _beamformer(lift, math.sqrt(weights[k]) / norm, at, packs, work, tentative[k])
            merits[k] = _merit(lift, weights[k], gain * norm * norm, norm, at, packs, work)
            at += streams


@inlined
def could_be_chosen(path: Complexes, reply: Complexes, weight: float, work: Workspace) -> bool:
    """Whether a link's λ can be positive, judged by its own receiver alone, at a small part of the step's cost.

    Within the power limit |M V − c| ≥ |c| − |M† c| / |c|, which bounds the form of (38) in `_merit`.
    """
    rx_antennas, antennas, streams = sizes(work)
    if weight == 0 or reply[rx_antennas, 0] == 0:
        return False
    wanted = pull = log_det = 0.0  # |c|² / w and |M† c|² / w
    lifted = work.small[SPARE, 0]  # one column of Z C†
    for s in range(streams):
        lift = reply[rx_antennas + s]
        log_det += math.log(abs2(lift[s]))
        for t in range(s + 1):
            wanted += abs2(lift[t])
        for a in range(rx_antennas):
            total = 0j
            for t in range(s + 1):
                total += reply[a, t] * lift[t].conjugate()
            lifted[a] = total
        for b in range(antennas):
            total = 0j
            for a in range(rx_antennas):
                total += path[a, b].conjugate() * lifted[a]
            pull += abs2(total)
    miss = math.sqrt(wanted) - math.sqrt(pull / (weight * wanted))
    return miss <= 0 or miss * miss < 1.001 * (log_det + streams)


@inlined
def _decompose(column: Floats, replies: Complexes, own: Ints, work: Workspace) -> tuple[int, float]:
    """Leave [W† M† / |M|, W†] in `work.block`, with W the eigenvectors of M† M.

    The distant receivers are folded into the first columns, and the own ones that are on follow in
    order. Returns the packs that they take together, and |M|.
    """
    rx_antennas, antennas, streams = sizes(work)
    block, wanting = work.block, 0
    for receiver in own:
        wanting += work.lane[receiver] != OFF
    if wanting == 0:
        return 0, 0.0

    sum_over_receivers(column, own, work, work.small[DISTANT])
    packs, squared = packs_for(antennas + wanting * streams), 0.0
    clear(block, antennas, packs)
    for b in range(antennas):
        for k in range(b + 1):
            put(block, b, k, work.small[DISTANT, b, k])
        at = antennas
        for j in own:
            if work.lane[j] != OFF:
                path, lane = column[j // WIDTH, b], j % WIDTH
                for s in range(streams):
                    total = 0j
                    for a in range(rx_antennas):
                        total += complex(path[a, lane], path[a, WIDTH + lane]) * replies[j, a, s]
                    put(block, b, at + s, total)
                at += streams
    for b in range(antennas):
        squared += energy(block, b, packs)
    if squared == 0.0:
        return 0, 0.0
    for b in range(antennas):
        scale_row(block, b, 1 / math.sqrt(squared), packs)
    orthogonalise(block, antennas, packs, work.reals[0])
    return packs, math.sqrt(squared)


@inlined
def _beamformer(lift: Complexes, scale: float, at: int, packs: int, work: Workspace, out: Complexes) -> float:
    """(35) for the link whose columns start `at`, with c = scale C†.

    Leaves W† V in SPARE, and returns 2 Re tr(c† M V) − |M V|² for the decomposed M.
    """
    _, antennas, streams = sizes(work)
    block, rotated, eigenvalues, pulls = work.block, work.small[SPARE], work.reals[0], work.reals[1]
    for b in range(antennas):
        squared = 0.0
        for s in range(streams):
            total = 0j
            if eigenvalues[b] > ROUNDING:  # where M is singular, V is the solution of least power
                for t in range(s + 1):
                    total += get(block, b, at + t) * lift[s, t].conjugate()
            rotated[b, s] = scaled(total, scale)
            squared += abs2(rotated[b, s])
        pulls[b] = math.sqrt(squared)

    multiplier, gain = power_multiplier(eigenvalues, pulls, antennas), 0.0
    for b in range(antennas):
        if pulls[b] > 0.0:
            inverse = 1 / (eigenvalues[b] + multiplier)
            gain += (pulls[b] * inverse) ** 2 * (eigenvalues[b] + 2 * multiplier)
            for s in range(streams):
                rotated[b, s] = scaled(rotated[b, s], inverse)

    for a in range(antennas):
        for b in range(antennas):
            turn = get(block, b, packs * WIDTH + a).conjugate()
            for s in range(streams):
                out[a, s] += turn * rotated[b, s]
    for s in range(streams):
        power = 0.0
        for a in range(antennas):
            power += abs2(out[a, s])
        if power < DEAD_POWER:
            for a in range(antennas):
                out[a, s] = 0.0
    return gain


@inlined
def power_multiplier(eigenvalues: Floats, pulls: Floats, size: int) -> float:
    """(36): the least μ ≥ 0 with Σ (pull / (eigenvalue + μ))² ≤ 1.

    Newton's method on 1 / |V|, which is concave in μ, climbs to the root from below and never past it.
    """
    multiplier = 0.0
    for b in range(size):
        multiplier = max(multiplier, pulls[b] - eigenvalues[b])
    for _ in range(60):
        power = slope = 0.0
        for b in range(size):
            if pulls[b] > 0.0:
                inverse = 1 / (eigenvalues[b] + multiplier)
                share = (pulls[b] * inverse) ** 2
                power += share
                slope += share * inverse
        if power <= 1 + 2e-15:
            break
        multiplier += (math.sqrt(power) - 1) * power / slope
    return multiplier


@inlined
def _merit(lift: Complexes, weight: float, gain: float, norm: float, at: int, packs: int, work: Workspace) -> float:
    """(38). On a strong link w tr Γ and `gain` cancel, so there the square is completed instead:

    λ = w log|I + Γ| + w streams − |M V − c|²
    """
    _, size, streams = sizes(work)
    log_det = trace = 0.0
    for s in range(streams):
        excess = abs2(lift[s, s]) - 1
        log_det += math.log1p(excess)
        trace += excess
        for t in range(s):
            trace += abs2(lift[s, t])
    if trace < 1e3:
        return weight * (log_det - trace) + gain

    miss, error = 0.0, work.small[SIGNAL, 0]
    for k in range(packs * WIDTH):
        for s in range(streams):
            wanted = lift[s, k - at].conjugate() if at <= k <= at + s else 0j
            error[s] = scaled(wanted, -math.sqrt(weight))
        for b in range(size):
            entry = scaled(get(work.block, b, k).conjugate(), norm)
            for s in range(streams):
                error[s] += entry * work.small[SPARE, b, s]
        for s in range(streams):
            miss += abs2(error[s])
    return weight * (log_det + streams) - miss
