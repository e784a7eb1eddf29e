"""The parts of the control channel, one at a time."""

import math

import numpy as np
import pytest

from d2dsim.network.links import Links
from d2dsim.sim.control.air import LATENCY, Air
from d2dsim.sim.control.ledger import Kind, Ledger
from d2dsim.sim.control.mail import Mail, Step
from d2dsim.sim.control.rounding import Precision, round_matrix
from d2dsim.sim.medium import Radios
from d2dsim.sim.passing.auction import AuctionMatcher
from d2dsim.sim.passing.protocol import NONE, Commons, Timetable
from d2dsim.sim.plane import Setting
from d2dsim.sim.time import Environment

import reference
from support import gaussian, network, small


def air_for(links, **control):
    shape = (links.receivers, links.transmitters, 1, 1)
    setting = Setting(Environment(), small(control=control), links, shape, 1, None)
    return Air(setting, Ledger(setting.nodes))


def test_an_older_message_never_overwrites_a_newer_one():
    air = air_for(Links([0], [0], 1, 1))
    mail, seen = Mail(air, Kind.V, np.array([0]), np.array([1]), None, (1, 1)), []
    for stamp, air.registers[LATENCY] in enumerate([10, 40, 20], 1):
        mail.post(0, Step(stamp, 100), np.full((1, 1), stamp, complex), 8)
    for time in (9, 10, 25, 50):
        air.setting.env.run(time)
        mail.read(0)
        seen.append(mail.inbox(0).item())
    assert seen == [0, 1, 3, 3]


@pytest.mark.parametrize("bits", [2, 3, 8, 20])
def test_rounding_keeps_its_relative_error_over_600_db(bits):
    rng, levels = np.random.default_rng(0), 2 ** (bits - 1) - 1
    for scale in 10.0 ** np.arange(-15, 16):
        matrix = scale * gaussian(rng, 6, 6)
        rounded = matrix.copy()
        round_matrix(rounded, bits, 8)
        assert len(np.unique(rounded.view(float))) <= 2**bits - 1
        assert abs((rounded - matrix).view(float)).max() <= abs(matrix.view(float)).max() / levels
        assert scale <= Precision(bits, 8).towards(math.ceil, scale) <= scale * (1 + 2 / levels)
        assert scale >= Precision(bits, 8).towards(math.floor, scale) >= scale * (1 - 2 / levels)


def auction(seed, market, **control):
    """The best value, that reached, the stated bound, and the warnings."""
    h, pairs, _ = network(seed, flexible=True, receivers=8)
    links, rng = Links(*pairs.T, *h.shape[:2]), np.random.default_rng(seed)
    values = rng.choice([1.0, 2.0, -1.0], len(pairs)) + rng.random(len(pairs)) * (seed % 2)  # ties start price wars
    air = air_for(links, **control)
    matcher = AuctionMatcher(Commons(air, Radios(links, 1, 1)))
    bidders, sellers = (links.by_tx, links.by_rx)[:: 1 if market == "first" else -1]
    market, env = getattr(matcher, market), air.setting.env
    steps, nodes = market.plan(Timetable(0, 0)), range(len(bidders.start) - 1)
    bids = [env.process(market.bid(n, steps, values[bidders.of(n)[0]])) for n in nodes]
    sales = [env.process(market.sell(n, steps)) for n in range(len(sellers.start) - 1)]
    env.run()
    won, sold = (
        {side.of(n)[0][p.value] for n, p in enumerate(ends) if p.value != NONE}
        for side, ends in ((bidders, bids), (sellers, sales))
    )
    assert won == sold
    bound = air.settings.auction_slack * sum(values[bidders.of(n)[0]].max(initial=0) for n in nodes)
    return values[reference.best_matching(pairs, values)].sum(), values[list(won)].sum(), bound, matcher.warnings()


@pytest.mark.parametrize("market", ["first", "second"])
@pytest.mark.parametrize("slack", [0.2, 0.01])
def test_the_auction_ends_within_its_bound_of_the_best_matching(market, slack):
    for seed in range(20):
        best, reached, bound, warnings = auction(
            seed, market, auction_slack=slack, auction_rounds=2000, latency_ms=0.1, jitter_ms=0.1
        )
        assert not warnings
        assert best - bound <= reached <= best + 1e-9


def test_an_auction_that_is_cut_short_says_so():
    assert "still bidding" in auction(0, "first", auction_rounds=1)[3][0]
