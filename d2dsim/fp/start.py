"""Where Algorithm 2 starts."""

from functools import lru_cache

import numpy as np

from d2dsim.numerics.arrays import Complexes


@lru_cache(maxsize=4)
def cold_start(transmitters: int, antennas: int, streams: int) -> Complexes:
    """Full power, shared equally by streams that each take one of the first antennas. Shared, so read-only."""
    beams = np.zeros((transmitters, antennas, streams), complex)
    for stream in range(streams):
        beams[:, stream, stream] = streams**-0.5
    beams.flags.writeable = False
    return beams


def warm_start(previous: Complexes, floor_db: float) -> Complexes:
    """The last beamformers, with each stream raised to at least `floor_db` of its power in a cold start.

    The iteration never revives a stream at zero power, so without the floor a link that lost once
    would starve.
    """
    _, antennas, streams = previous.shape
    # The direction of a dead stream is rounding error. A nudge towards the cold start decides it instead.
    nudged = previous + 1e-4 * cold_start(1, antennas, streams)
    directions, amplitudes, mixing = np.linalg.svd(nudged, full_matrices=False)
    amplitudes = np.maximum(amplitudes, np.sqrt(10 ** (floor_db / 10) / streams))
    amplitudes /= np.maximum(1.0, np.linalg.norm(amplitudes, axis=1, keepdims=True))
    beams: Complexes = (directions * amplitudes[:, None, :]) @ mixing
    return beams
