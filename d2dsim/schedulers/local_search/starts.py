"""The MIMO search: several starts, of which the best is polished."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from d2dsim.fp.algorithm import optimise
from d2dsim.fp.matching import match_compiled
from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.radio.curve import SHANNON
from d2dsim.schedulers.fractional import fplinq
from d2dsim.schedulers.local_search import matrix
from d2dsim.schedulers.local_search.receivers import silent_search
from d2dsim.schedulers.local_search.scalar import NONE
from d2dsim.schedulers.problem import Decision, Problem

# The work at effort 1
_SWEEPS = 3
_ROUNDS = 12
_ITERATIONS = 50  # of FPLinQ, which aligns all beams at once
_LEAST_LINKS = 20  # a smaller network gets the work of one this large, and so a more thorough search


class MatrixSearch:
    def __init__(self, problem: Problem, weights: Floats, order: Ints) -> None:
        self._problem, self._order, self._links = problem, order, problem.known.links
        self._search = silent_search(problem.known, weights, problem.streams, problem.curve)
        self._effort = problem.settings.effort * max(1.0, _LEAST_LINKS / len(self._links))

    def decide(self, alone: Floats) -> Decision:
        """FPLinQ's own answer is among the last to be compared, so the search cannot lose to it.

        `alone` [link] is the weighted rate without interference.
        """
        rival = fplinq(replace(self._problem, wants_history=False))
        start = max(self._starts(rival, alone), key=self._value)
        return max(rival, start, *self._polished(start), key=self._value)

    def _starts(self, rival: Decision, alone: Floats) -> Iterator[Decision]:
        """Heavy links first suits uneven weights. All links at once aligns more streams."""
        problem, silence = self._problem, np.zeros_like(rival.beamformers)
        yield self._moved(silence, np.zeros(len(alone), bool), sweeps=_SWEEPS)
        yield self._moved(rival.beamformers, rival.active, sweeps=1)
        if problem.settings.warm_start and problem.previous is not None:
            last = self._iterated(problem.previous, 0)  # a matching says whom each transmitter would now serve
            yield self._moved(last.beamformers, last.active, sweeps=_SWEEPS)
        else:
            yield self._moved(silence, match_compiled(self._links, alone), rounds=_ROUNDS, sweeps=1)

    def _polished(self, start: Decision) -> Iterator[Decision]:
        """FPLinQ knows only Shannon's curve."""
        yield self._iterated(start.beamformers, self._scaled(_ITERATIONS))
        if self._problem.curve != SHANNON:
            yield self._moved(start.beamformers, start.active, rounds=_ROUNDS, sweeps=1)

    def _moved(self, beams: Complexes, active: Bools, *, rounds: int = 0, sweeps: int) -> Decision:
        search, on = self._search, self._order[active[self._order]]
        rx, tx = search.rx[on], search.tx[on]
        search.beams[:], search.at_rx[:], search.at_tx[:] = 0.0, NONE, NONE
        search.beams[tx], search.at_rx[rx], search.at_tx[tx] = beams[tx], on, on
        matrix.rounds(search, self._scaled(rounds))
        matrix.sweeps(search, self._order, self._scaled(sweeps))
        return Decision(search.beams.copy(), search.at_rx[search.rx] == np.arange(len(active)))

    def _iterated(self, beams: Complexes, iterations: int) -> Decision:
        outcome = optimise(self._problem.known, self._search.weights, beams, match_compiled, iterations=iterations)
        return Decision(outcome.beams, outcome.active)

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self._effort)

    def _value(self, decision: Decision) -> float:
        """The weighted sum rate, once links that are all but off have been turned off, as for every scheduler."""
        self._problem.known.silence_inaudible(decision.beamformers, decision.active)
        value = float(self._search.weights @ self._problem.rates(decision.beamformers, decision.active))
        return value if math.isfinite(value) else -math.inf
