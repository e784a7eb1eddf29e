"""The plainest `solve` for many samples in one compiled call, which holds no lock and so runs in threads."""

from typing import Any

from numpy.typing import NDArray

from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating
from d2dsim.schedulers.shortcut import plain_fplinq


@allocating
def plain_fplinq_batch(
    amplitudes: NDArray[Any],
    rx: Ints,
    tx: Ints,
    by_rx: tuple[Ints, Ints, Ints],
    weights: Floats,
    iterations: int,
    rates: Floats,
    active: Bools,
    beams: Complexes,
) -> int:
    """`plain_fplinq` along a first axis. Returns how many samples came before one that is not valid."""
    for k in range(len(amplitudes)):
        if not plain_fplinq(amplitudes[k], rx, tx, by_rx, weights[k], iterations, rates[k], active[k], beams[k]):
            return k
    return len(amplitudes)
