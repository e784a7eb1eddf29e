"""Fast fading between nodes that move, with the autocorrelation J0(2π s₁ / λ) J0(2π s₂ / λ) of Akki and Haber.

s₁ and s₂ are the distances that the two ends have covered. Each pair of antennas is a sum of equal waves,

    h = Σₙ exp j(θₙ + 2π (s₁ cos αₙ + s₂ cos βₙ) / λ) / √WAVES,

with phases θ of its own. So it is a function of those distances alone, and costs the same at any speed.
The angles (α, β) form a lattice, which gives every single path the autocorrelation, and not only their average.
"""

import math

import numpy as np
from numpy.typing import NDArray

from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.jit import allocating, inlined
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.radio.fading import line_of_sight

WAVES = 32
_STRIDE = 7  # of β against α; the first terms that this lattice gets wrong are J₄ J₄ and J₃ J₅
_LANES = 16  # rows are padded to whole vectors

_Singles = NDArray[np.float32]


class MovingFading:
    """Of unit mean power, on a channel of `shape` [rx, tx, rx_antenna, tx_antenna]. Rician if `k_factor` is above 0."""

    def __init__(self, shape: tuple[int, ...], k_factor: float, streams: Streams) -> None:
        self._shape, rng = shape, streams.of(Concern.WAVES)
        self._rows, self._columns = shape[0] * shape[2], shape[1] * shape[3]
        self._rx_cosines, self._tx_cosines = _cosines(self._rows, 1, rng), _cosines(self._columns, _STRIDE, rng)
        self._waves = np.zeros((self._rows, WAVES, 2, -(-self._columns // _LANES) * _LANES), np.float32)
        for row in self._waves:
            row[..., : self._columns] = _phasors(rng.random((WAVES, self._columns)))
        self._waves /= math.sqrt(WAVES * (1 + k_factor))
        self._tx_phasors = np.zeros_like(self._waves[0])
        self._direct = None
        if k_factor > 0:
            self._direct = line_of_sight(shape, streams.of(Concern.LINE_OF_SIGHT))
            self._direct *= math.sqrt(k_factor / (1 + k_factor))

    def at(self, rx_covered: Floats, tx_covered: Floats, lengths: Floats | None) -> Complexes:
        """All in wavelengths. `lengths` [rx, tx] are the paths', with which a Rician line of sight turns."""
        receivers, transmitters, rx_antennas, tx_antennas = self._shape
        self._tx_phasors[..., : self._columns] = _phasors(self._tx_cosines * tx_covered.repeat(tx_antennas))
        rx_phasors = _phasors(self._rx_cosines * rx_covered.repeat(rx_antennas))
        sums = _sum_waves(self._waves, rx_phasors, self._tx_phasors, self._columns)
        fading = np.ascontiguousarray(sums.reshape(receivers, rx_antennas, transmitters, tx_antennas).swapaxes(1, 2))
        if self._direct is not None and lengths is not None:
            turn = _phasors(lengths)
            fading += self._direct * (turn[:, 0] - 1j * turn[:, 1])[..., None, None]
        return fading


def _cosines(antennas: int, stride: int, rng: np.random.Generator) -> Floats:
    """[wave, antenna]. Each antenna's angles are turned by about a quarter step, so that no two share a cosine."""
    turn = rng.integers(WAVES, size=antennas) + rng.uniform(1 / 8, 3 / 8, antennas)
    return np.asarray(np.cos(2 * np.pi / WAVES * (stride * np.arange(WAVES)[:, None] + turn)))


def _phasors(turns: Floats) -> _Singles:
    """[row, (cos, sin), column]. Whole turns go first, so that single precision holds however long the run."""
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


@allocating
def _sum_waves(waves: _Singles, rx: _Singles, tx: _Singles, columns: int) -> Complexes:
    out, sums = np.empty((len(waves), columns), np.complex128), np.empty(waves.shape[2:], np.float32)
    for row in range(len(waves)):
        sums[:] = 0.0
        for wave in range(WAVES):
            _add_wave(sums, waves[row, wave], tx[wave], rx[wave, 0, row], rx[wave, 1, row])
        for k in range(columns):
            out[row, k] = complex(sums[0, k], sums[1, k])
    return out


@inlined
def _add_wave(sums: _Singles, wave: _Singles, tx: _Singles, cosine: np.float32, sine: np.float32) -> None:
    for k in range(sums.shape[1]):
        real = wave[0, k] * tx[0, k] - wave[1, k] * tx[1, k]
        imag = wave[0, k] * tx[1, k] + wave[1, k] * tx[0, k]
        sums[0, k] += real * cosine - imag * sine
        sums[1, k] += real * sine + imag * cosine
