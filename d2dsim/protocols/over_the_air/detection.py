"""Telling a tone from noise, and reading a number from two tones."""

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.numerics.jit import allocating, inlined

AUDIBLE = 5.0
"""A tone counts as there at this many times its noise. Noise alone passes once in 400."""
_RANGE = 1e30  # the largest ratio that is believed


@inlined
def decode(upper: float, lower: float, noise: float, typical: float) -> float:
    """What is lost in the noise reads as 0."""
    return typical * (upper / max(lower, noise + upper / _RANGE)) ** 2 if upper > AUDIBLE * noise else 0.0


@allocating
def decode_each(upper: Floats, lower: Floats, noise: float, typical: float) -> Floats:
    values = np.empty(len(upper))
    for k in range(len(values)):
        values[k] = decode(upper[k], lower[k], noise, typical)
    return values
