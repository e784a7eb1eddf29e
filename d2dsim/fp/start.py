"""Where Algorithm 2 starts."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.numerics.arrays import Complexes, Ints

_NOTHING = 1e-6  # an amplitude this far below the whole of a link's channel, 120 dB, carries nothing


@lru_cache(maxsize=4)
def cold_start(transmitters: int, antennas: int, streams: int) -> Complexes:
    """Full power, shared equally by streams that each take one of the first antennas. Shared, so read-only."""
    beams = np.zeros((transmitters, antennas, streams), complex)
    for stream in range(streams):
        beams[:, stream, stream] = streams**-0.5
    beams.flags.writeable = False
    return beams


def start_on(paths: NDArray[Any], tx: Ints, transmitters: int, streams: int) -> Complexes:
    """The cold start for links with channels `paths` [link, rx_antenna, tx_antenna], sent on by `tx` [link].

    No iteration revives a stream that starts with nothing. So where the first antennas carry fewer streams than a link
    could, as across polarisations, its transmitter starts on its links' strongest directions instead.
    """
    beams = cold_start(transmitters, paths.shape[2], streams)
    if streams == paths.shape[2] or not len(paths):
        return beams
    least = _NOTHING * np.linalg.norm(paths, axis=(1, 2))[:, None]
    carried = (np.linalg.svd(paths[:, :, :streams], compute_uv=False) > least).sum(axis=1)
    if carried.min() < streams:
        _, strengths, directions = np.linalg.svd(paths)
        beams = beams.copy()
        for i in np.unique(tx[carried < (strengths[:, :streams] > least).sum(axis=1)]):
            # Each link has its own phase, so that none cancels another.
            mixed = sum(np.exp(1j * k) * own[:streams].conj().T for k, own in enumerate(directions[tx == i]))
            beams[i] = mixed / np.linalg.norm(mixed)
    return beams


def warm_start(previous: Complexes, cold: Complexes, floor_db: float) -> Complexes:
    """The last beamformers, with each stream raised to at least `floor_db` of its power in a cold start.

    The iteration never revives a stream at zero power, so without the floor a link that lost once
    would starve.
    """
    streams = previous.shape[2]
    # The direction of a dead stream is rounding error. A nudge towards the cold start decides it instead.
    nudged = previous + 1e-4 * cold
    directions, amplitudes, mixing = np.linalg.svd(nudged, full_matrices=False)
    amplitudes = np.maximum(amplitudes, np.sqrt(10 ** (floor_db / 10) / streams))
    amplitudes /= np.maximum(1.0, np.linalg.norm(amplitudes, axis=1, keepdims=True))
    beams: Complexes = (directions * amplitudes[:, None, :]) @ mixing
    return beams
