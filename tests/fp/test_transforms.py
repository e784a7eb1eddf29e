import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from d2dsim import solve
from d2dsim.fp import transforms as t

import reference
from reference import dagger
from support import gaussian, network

COUNT = 200


def test_scalar_surrogates_lie_below_their_term_and_touch_it():
    a, b, other, more, w = np.random.default_rng(0).exponential(size=(5, COUNT))
    for term, anywhere, at_optimum in [
        (a / b, t.quadratic(a, b, other - 1), t.quadratic(a, b, t.quadratic_optimum(a, b))),
        (a / b, t.benson(a, b, other, more), t.benson(a, b, *t.benson_optimum(a, b))),
        (
            w * np.log1p(a / b),
            t.lagrangian_dual(a, b, other, w),
            t.lagrangian_dual(a, b, t.lagrangian_dual_optimum(a, b), w),
        ),
    ]:
        assert (anywhere < term).all()
        assert_allclose(at_optimum, term)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 3), (4, 2)])
def test_matrix_surrogates_lie_below_their_term_and_touch_it(rows, columns):
    rng = np.random.default_rng(1)
    root, y = gaussian(rng, 2, COUNT, rows, columns)
    b, gamma = (x @ dagger(x) for x in (gaussian(rng, COUNT, rows, 2 * rows), gaussian(rng, COUNT, columns, columns)))
    w = rng.exponential(size=COUNT)
    ratio = dagger(root) @ np.linalg.inv(b) @ root
    rate = w * np.log(np.linalg.det(root @ dagger(root) + b).real / np.linalg.det(b).real)

    assert np.linalg.eigvalsh(ratio - t.matrix_quadratic(root, b, y)).min() > 0
    assert_allclose(t.matrix_quadratic(root, b, t.matrix_quadratic_optimum(root, b)), ratio, atol=1e-9)
    dual = t.matrix_lagrangian_dual(root, b, gamma, w)
    assert (t.joint(root, b, gamma, y, w) < dual).all()
    assert (dual < rate).all()
    assert_allclose(t.matrix_lagrangian_dual(root, b, t.matrix_lagrangian_dual_optimum(root, b), w), rate)
    assert_allclose(t.joint(root, b, *t.joint_optimum(root, b, w), w), rate)


@pytest.mark.parametrize("pattern", [43, 44, 46])
@pytest.mark.parametrize("seed", range(3))
def test_the_three_decouplings_give_the_same_beams_on_a_fixed_schedule(pattern, seed):
    """Each writes the ratio in (42) as tr(outer Z), where Z is the matrix ratio of H V inner to F + H V V† H†."""
    h, _, weights = network(seed, (3, 2), receivers=4)
    own = np.arange(4)
    v = solve(h, weights, iterations=2).beamformers
    signal, total = h[own, own] @ v, np.eye(3) + reference.gram(h @ v)
    lifted = np.eye(2) + t.matrix_ratio(signal, total - signal @ dagger(signal))
    w, identity = weights[:, None, None], np.ones((4, 1, 1)) * np.eye(2)
    outer, inner = {
        43: (lifted, np.sqrt(w) * identity),
        44: (identity, np.array([sqrtm(matrix) for matrix in w * lifted])),
        46: (w * lifted, identity),
    }[pattern]
    y = t.matrix_quadratic_optimum(signal @ inner, total)
    price = (dagger(h) @ (y @ outer @ dagger(y))[:, None] @ h).sum(axis=0)
    expected = reference.within_power(price, dagger(h[own, own]) @ y @ outer @ dagger(inner), own)
    assert_allclose(solve(h, weights, iterations=3).beamformers, expected, atol=1e-6)
