"""`local_search`: change one link at a time, by the exact weighted sum rate.

docs/local-search.md gives the method and its figures. Work is counted and never timed, so results repeat.
"""

import math

import numpy as np

from d2dsim.fp.algorithm import optimise
from d2dsim.fp.matching import match_compiled
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.simd import WIDTH, aligned_zeros
from d2dsim.radio.channel import Channel
from d2dsim.schedulers.local_search import kicks, matrix, scalar
from d2dsim.schedulers.problem import Decision, Problem

_PASSES = 52  # over the receivers, for each link, at effort 1
_LEAST_LINKS = 100  # a smaller network gets the work of one this large, and so a more thorough search
_SWEEPS = 6  # of the MIMO search at effort 1
_ITERATIONS = 50  # of FPLinQ after it, which aligns all beams at once


def local_search(problem: Problem) -> Decision:
    weights = problem.unit_weights()[0]
    alone = np.where(weights > 1e-100, weights * np.log1p(problem.known.direct), 0.0)
    order = np.argsort(-alone, kind="stable")[: np.count_nonzero(alone)]
    if not len(order):
        return problem.at_powers(np.zeros(len(weights)))
    return (_single_antennas if problem.known.is_scalar else _mimo)(problem, weights, order)


def _single_antennas(problem: Problem, weights: Floats, order: Ints) -> Decision:
    known, links = problem.known, problem.known.links
    packs = -(-links.receivers // WIDTH)
    gains, heard = aligned_zeros(links.transmitters, packs * WIDTH), aligned_zeros(5, packs * WIDTH)
    gains[:, : links.receivers] = known.cross.T
    gains[links.tx, links.rx] = known.direct
    owners = np.empty(links.receivers, np.int64), np.empty(links.transmitters, np.int64)
    search = scalar.Search(gains, links.rx, links.tx, weights, np.zeros(len(links)), *owners, heard, np.zeros(2))
    pass_cost = max(packs, _LEAST_LINKS // WIDTH + 1) + scalar.OVERHEAD
    budget = problem.settings.effort * _PASSES * max(len(links), _LEAST_LINKS) * pass_cost
    return problem.at_powers(kicks.explore(search, order, budget, min(2, -(-len(links) // links.receivers))))


def _mimo(problem: Problem, weights: Floats, order: Ints) -> Decision:
    links, (receivers, transmitters, rx_antennas, tx_antennas) = problem.known.links, problem.known.shape
    search = matrix.Search(
        np.ascontiguousarray(problem.known.matrices.transpose(1, 2, 3, 0)),
        links.rx,
        links.tx,
        weights,
        beams=np.zeros((transmitters, tx_antennas, problem.streams), complex),
        at_rx=np.full(receivers, scalar.NONE),
        at_tx=np.full(transmitters, scalar.NONE),
        served=np.zeros(receivers),
        heard=np.zeros((5, rx_antennas, rx_antennas, receivers), complex),
        pivots=np.zeros((3, rx_antennas, receivers)),
        scratch=np.zeros((rx_antennas, tx_antennas, receivers), complex),
    )
    sweeps, iterations = (math.ceil(count * problem.settings.effort) for count in (_SWEEPS, _ITERATIONS))
    if problem.settings.warm_start and problem.previous is not None:
        start = _from_previous(search, order, sweeps, problem.known, problem.previous)
    else:
        start = _from_silence(search, order, sweeps)
    beams, active, _ = optimise(problem.known, weights, start, match_compiled, iterations=iterations)
    return Decision(beams, active)


def _from_silence(search: matrix.Search, order: Ints, sweeps: int) -> Complexes:
    """Letting streams in gradually aligns them better, but can let light links crowd out a heavy one. Try both."""
    streams, starts = search.beams.shape[2], []
    gradual = np.ceil(streams * np.minimum(1.0, np.arange(1, sweeps + 1) / min(sweeps, 4))).astype(np.int64)
    for caps in (np.full(sweeps, streams), gradual)[: 2 if gradual[0] < streams else 1]:
        search.beams[:], search.at_rx[:], search.at_tx[:] = 0.0, scalar.NONE, scalar.NONE
        starts.append((matrix.explore(search, order, caps), search.beams.copy()))
    return max(starts, key=lambda start: start[0])[1]


def _from_previous(search: matrix.Search, order: Ints, sweeps: int, known: Channel, previous: Complexes) -> Complexes:
    """A matching, with no iterations, says whom each transmitter would now serve with its last beams."""
    last = optimise(known, search.weights, previous, match_compiled, iterations=0)
    on = order[last.active[order]]
    rx, tx = search.rx[on], search.tx[on]
    search.beams[tx], search.at_rx[rx], search.at_tx[tx] = last.beams[tx], on, on
    matrix.explore(search, order, np.full(sweeps, search.beams.shape[2]))
    return search.beams
