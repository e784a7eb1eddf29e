"""The best on/off schedule, by trying all of them."""

import math

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.jit import allocating
from d2dsim.schedulers.problem import Decision, Problem

MAX_LINKS = 24


def exhaustive(problem: Problem) -> Decision:
    links = problem.known.links
    bits = 1 << np.arange(len(links))
    shares_a_node = (links.rx[:, None] == links.rx) | (links.tx[:, None] == links.tx)
    gain = np.ascontiguousarray(problem.gain[np.ix_(links.rx, links.tx)])
    best = _best_subset(gain, problem.unit_weights()[0], (shares_a_node * bits).sum(axis=1))
    return problem.at_powers((best & bits > 0).astype(float))


@allocating
def _best_subset(gain: Floats, weights: Floats, conflicts: Ints) -> int:
    """Depth-first over the sets of links, as bit masks. Row d of `noise` is that under the first d members."""
    size = len(weights)
    noise, members = np.ones((size + 1, size)), np.zeros(size, np.int64)
    depth = subset = best = link = 0
    best_value = 0.0
    while link < size or depth > 0:
        if link == size:
            depth -= 1
            link = members[depth]
            subset ^= 1 << link
        elif not subset & conflicts[link]:
            for k in range(size):
                noise[depth + 1, k] = noise[depth, k] + (gain[k, link] if k != link else 0.0)
            members[depth] = link
            subset |= 1 << link
            depth += 1
            value = 0.0
            for k in members[:depth]:
                value += weights[k] * math.log1p(gain[k, k] / noise[depth, k])
            if value > best_value:
                best_value, best = value, subset
        link += 1
    return best
