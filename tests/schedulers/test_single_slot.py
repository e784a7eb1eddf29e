import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from d2dsim import Decision, InputError, solve

from support import network

H = np.array([[3.0, 0.5], [0.2, 2.0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": [[1, np.nan], [0, 1]]}, "receiver 0 and transmitter 1 is NaN"),
        ({"channel": np.full((2, 2, 2, 2), np.inf), "noise_w": 0.1}, "NaN or infinite"),
        ({"channel": H * 1e200}, "300 dB"),
        ({"channel": np.ones((2, 2, 2))}, r"channel: has shape \(2, 2, 2\)"),
        ({"channel": [[1, 2], [3]]}, "rows differ"),
        ({"channel": [["a"]]}, "give numbers"),
        ({"channel": np.ones((0, 0))}, "empty"),
        ({"channel": np.ones((2, 3))}, "say which are linked"),
        ({"weights": [1, -1]}, "entry 1 is -1"),
        ({"weights": [np.nan, 1]}, "entry 0 is nan"),
        ({"weights": [1, np.inf]}, "entry 1 is inf"),
        ({"weights": [1j, 1]}, "real numbers"),
        ({"weights": [1]}, "each of the 2 links"),
        ({"links": [(0, 2)]}, r"\(0, 2\) is outside"),
        ({"links": [(-1, 0)]}, "outside"),
        ({"links": [(0, 0), (0, 0)]}, "twice"),
        ({"links": [(0.5, 0)]}, "whole numbers"),
        ({"links": 3}, "pairs"),
        ({"links": nx.Graph([(0, 1)])}, "does not say where"),
        ({"noise_w": 0}, "noise_w: must be a positive"),
        ({"max_power_w": "1"}, "max_power_w"),
        ({"streams": 2}, "at most 1"),
        ({"iterations": -1}, "iterations: must be greater"),
        ({"iterations": 2.5}, "iterations: must be a valid integer"),
        ({"scheduler": "fplink"}, "did you mean 'fplinq'"),
        ({"tolerence": 1e-3}, "did you mean 'tolerance'"),
    ],
)
def test_bad_arguments_get_a_clear_error(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"channel": H} | arguments)


def test_any_array_form_gives_the_same_answer_and_is_left_unchanged():
    whole = np.array([[6, 1], [2, 5]])
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    forms = [
        whole.tolist(),
        whole.astype(np.float32),
        np.asfortranarray(whole),
        whole * 1j,
        whole[..., None, None],
        frozen,
    ]
    for form in forms:
        assert_allclose(solve(form).rates, solve(whole.astype(float)).rates)
    h, links, weights = network(0, (2, 2), flexible=True)
    before = [array.copy() for array in (h, links, weights)]
    solve(h, weights, links=links)
    assert all((a == b).all() for a, b in zip(before, (h, links, weights), strict=True))


def test_links_may_be_a_graph_whose_edges_order_the_weights():
    h, links, _ = network(1, flexible=True)
    graph = nx.Graph((("rx", int(j)), ("tx", int(i))) for j, i in links)
    pairs = [(dict(edge)["rx"], dict(edge)["tx"]) for edge in graph.edges]
    weights = np.linspace(0.1, 1, len(pairs))
    assert list(map(tuple, solve(h, weights, links=graph).links)) == pairs
    assert_allclose(solve(h, weights, links=graph).rates, solve(h, weights, links=pairs).rates)


def test_the_shortcut_gives_the_digits_of_the_general_route():
    for seed in range(10):
        h, links, weights = network(seed, receivers=5 + 7 * seed, spread_db=60)
        given = {"links": links[1:], "weights": weights[1:] * (seed > 0), "max_power_w": 2.0, "iterations": 10 * seed}
        short, general = solve(h, **given), solve(h, **given, history=True)
        for name in ("rates", "active", "beamformers"):
            assert (getattr(short, name) == getattr(general, name)).all()


def test_power_is_in_watts():
    solution = solve([[1e-5]], noise_w=1e-13, max_power_w=0.1)
    assert_allclose([solution.rates[0], solution.powers_w[0]], [np.log2(101), 0.1])
    assert solution.history is None


def test_your_own_function_gets_its_options_and_is_scored_on_the_true_channel():
    def only(problem, link):
        problem.weights[:] = 0
        return 0.5 * (np.arange(len(problem.links)) == link)

    solution = solve(H, [1, 2], scheduler=only, link=1, history=True)
    assert_allclose(solution.rates, [0, np.log2(3)])
    assert_allclose(solution.history, [2 * np.log2(3)])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1.5, 0, 0], "link 0 has power 1.5"),
        ([0, -1, 0], "link 1 has power -1"),
        ([1, 1, 0], "receiver 0 is in 2 active links"),
        ([0, 1, 1], "transmitter 1 is in 2 active links"),
        ([1, 0], "each of 3 links"),
        ([np.nan, 0, 0], "finite"),
        (None, "finite"),
        (Decision(np.full((2, 1, 1), 2), [True, False, True]), "has power 4"),
        (Decision(np.ones((2, 1, 1)), [True, False, False]), "transmitter 1 is on but has no active link"),
        (Decision(np.ones((2, 2, 1)), [True, False, True]), "beamformers have shape"),
    ],
)
def test_an_infeasible_answer_is_caught(answer, message):
    with pytest.raises(InputError, match=f"infeasible answer: .*{message}"):
        solve(H, links=[(0, 0), (0, 1), (1, 1)], scheduler=lambda problem: answer)


def test_your_own_function_cannot_change_the_channel():
    with pytest.raises(InputError, match=r"failed with ValueError at test_single_slot.py:\d+: .*read-only"):
        solve(H, scheduler=lambda problem: problem.channel.fill(0))
