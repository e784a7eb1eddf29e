"""The receiver step: Γ by (33) and Y by (34), from one row of the channel and the V that it holds.

The pair travels as one array, the *reply* [rx_antenna + stream, stream]: Z above C, where
C C† = I + Γ and Z = Y C. Every later use of Γ and Y is through these two. An idle receiver replies zero.
"""

import math

from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.linalg import adjoint, copy, divide, divide_by_adjoint, scaled
from d2dsim.radio.interference import OFF, Workspace, sizes, sum_over_transmitters
from d2dsim.radio.reception import DISTANT, LIFT, NOISE, SIGNAL, SPARE, link_rate


@kernel
def receiver_step(
    row: Complexes,
    beams: Complexes,
    packs: int,
    own: Ints,
    weights: Floats,
    work: Workspace,
    rates: Floats,
    replies: Complexes,
) -> None:
    """For each link of one receiver, the rate in nats and the reply, were that link the one decoded.

    A link whose transmitter is off gets a rate of zero and no reply: its entry is left as it was.

    row: [tx, rx_antenna, tx_antenna]
    beams: [tx, tx_antenna, stream], already gathered into `packs` packs of the workspace
    own, weights, rates, replies: one entry for each link of this receiver; `own` names its transmitter
    """
    is_summed = False
    for k, sender in enumerate(own):
        if work.lane[sender] == OFF:
            rates[k] = 0.0
            continue
        if not is_summed:
            sum_over_transmitters(row, own, packs, work, work.small[DISTANT])
            is_summed = True
        rates[k] = link_rate(row, beams, own, sender, work)
        _reply(weights[k], work, replies[k])


@inlined
def _reply(weight: float, work: Workspace, out: Complexes) -> None:
    """By Woodbury, (34) is Y = √w F⁻¹ H V (I + Γ)⁻¹, and so Z = √w F⁻¹ H V (C†)⁻¹."""
    antennas, _, streams = sizes(work)
    signal, lift, spare = work.small[SIGNAL], work.small[LIFT], work.small[SPARE]
    adjoint(signal, spare, antennas, streams)
    divide(lift, spare, streams, antennas)
    for a in range(antennas):
        for s in range(streams):
            out[a, s] = scaled(spare[s, a].conjugate(), math.sqrt(weight))
    divide_by_adjoint(work.small[NOISE], out, antennas, streams)
    copy(lift, out[antennas:], streams, streams)
