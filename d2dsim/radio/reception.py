"""The rate of one MIMO link, equations (1) and (2), from what its receiver knows."""

import math

from d2dsim.numerics.arrays import Complexes, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.linalg import absorb, adjoint, copy, divide, multiply, set_diagonal, to_packs
from d2dsim.numerics.packs import energy
from d2dsim.radio.interference import OFF, Workspace, sizes

# The matrices of `Workspace.small`
DISTANT = 0  # the root of the sum over all nodes but one's own partners
NOISE = 1  # the root of F
SIGNAL = 2  # H V, whitened
LIFT = 3  # the root of I + Γ
SPARE = 4


@kernel
def link_rate(row: Complexes, beams: Complexes, own: Ints, sender: int, work: Workspace) -> float:
    """log|I + Γ| in nats, where Γ = V† H† F⁻¹ H V is the SINR matrix of `sender`, one of `own`.

    Needs DISTANT from `sum_over_transmitters`, and leaves NOISE, SIGNAL and LIFT in the workspace.
    """
    antennas, tx_antennas, streams = sizes(work)
    noise, signal, spare = work.small[NOISE], work.small[SIGNAL], work.small[SPARE]

    copy(work.small[DISTANT], noise, antennas, antennas)
    for other in own:
        if other != sender and work.lane[other] != OFF:
            multiply(row[other], beams[other], spare, antennas, tx_antennas, streams)
            absorb(noise, work.block, antennas, to_packs(spare, work.block, antennas, streams))

    multiply(row[sender], beams[sender], signal, antennas, tx_antennas, streams)
    divide(noise, signal, antennas, streams)
    return log_lift(signal, antennas, streams, work)


@inlined
def log_lift(signal: Complexes, antennas: int, streams: int, work: Workspace) -> float:
    """log|I + G† G| for a whitened signal G, exact however weak it is. Leaves the root in LIFT."""
    adjoint(signal, work.small[SPARE], antennas, streams)
    packs = to_packs(work.small[SPARE], work.block, streams, antennas)
    set_diagonal(work.small[LIFT], streams, 1.0)
    absorb(work.small[LIFT], work.block, streams, packs)
    rate = 0.0
    for s in range(streams):
        rate += math.log1p(energy(work.block, s, packs))
    return rate
