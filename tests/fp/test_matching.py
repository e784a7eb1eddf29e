import itertools

import numpy as np
import pytest

from d2dsim import solve
from d2dsim.fp.matching import MATCHERS
from d2dsim.network.links import Links

import reference
from support import network


def random_graph(rng, most):
    shape = rng.integers(1, most + 1, 2)
    pairs = rng.permutation(np.argwhere(rng.random(shape) <= rng.uniform(0.2, 1.2)))
    pairs = pairs if len(pairs) else np.zeros((1, 2), int)
    values = [
        rng.normal(0.5, 1, len(pairs)),
        rng.integers(-1, 4, len(pairs)) * 1.0,
        10 ** rng.uniform(-9, 0, len(pairs)),
    ]
    return pairs, Links(*pairs.T, *shape), values[rng.integers(3)]


def value_of(chosen, pairs, values):
    assert all(len(set(ends)) == len(ends) for ends in pairs[chosen].T)
    assert (values[chosen] > 0).all()
    return values[chosen].sum()


@pytest.mark.parametrize("name", MATCHERS)
def test_the_value_is_that_of_brute_force(name):
    rng = np.random.default_rng(0)
    for _ in range(300):
        pairs, links, values = random_graph(rng, 5)
        table = np.zeros((5, 5))
        table[tuple(pairs.T)] = values.clip(min=0)
        best = table[np.arange(5), list(itertools.permutations(range(5)))].sum(axis=1).max()
        assert value_of(MATCHERS[name](links, values), pairs, values) == pytest.approx(best, rel=1e-12)


def test_the_compiled_matcher_equals_networkx_and_scipy_on_larger_graphs():
    rng = np.random.default_rng(1)
    for _ in range(60):
        pairs, links, values = random_graph(rng, 25)
        expected = values[reference.best_matching(pairs, values)].sum()
        for match in MATCHERS.values():
            assert value_of(match(links, values), pairs, values) == pytest.approx(expected, rel=1e-12)


def test_solve_gives_the_same_rates_with_networkx():
    h, links, weights = network(0, flexible=True)
    rates = [solve(h, weights, links=links, iterations=10, matching=name).rates for name in MATCHERS]
    np.testing.assert_allclose(*rates)
