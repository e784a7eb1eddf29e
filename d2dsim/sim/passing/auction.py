"""Matchings solved with no centre, by Bertsekas's auction between neighbours.

Whoever knows the matching weights bids: transmitters in the first matching, receivers in the second.
A bidder that holds nothing offers, for its most profitable link, the price that leaves it its second
best profit less ε. The seller takes the highest offer and tells its neighbours the price and the winner.
ε is `auction_slack` times the bidder's best weight. If bidding has stopped and no message was lost or
rounded, the matching is within the sum of the bidders' ε of the best one.

No node can know that bidding has stopped everywhere, so an auction always lasts `auction_rounds`.
"""

import math

import numpy as np

from d2dsim.network.links import Side
from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.sim.control.air import LAST_ARRIVAL
from d2dsim.sim.control.ledger import Kind
from d2dsim.sim.control.mail import Mail, Step
from d2dsim.sim.passing.protocol import NONE, Commons, Negotiation, Steps, Timetable
from d2dsim.sim.state import Stateful
from d2dsim.sim.time import Story


class Market(Stateful):
    """The auction in one direction. Its `steps` are the one before it and its own last."""

    SAVED = ("unfinished_at", "unfinished")

    def __init__(self, commons: Commons, bidders: Side, sellers: Side, bidder_nodes: Ints, seller_nodes: Ints) -> None:
        self._air, self._sizes, self._rounds = commons.air, commons.sizes, commons.air.settings.auction_rounds
        self._bidders, self._sellers = bidders, sellers
        self._bidder_nodes, self._seller_nodes = bidder_nodes.tolist(), seller_nodes.tolist()
        self._bids = Mail(self._air, Kind.BID, bidder_nodes, seller_nodes, sellers.routes(), (1, 1))
        self._prices = Mail(self._air, Kind.PRICE, seller_nodes, bidder_nodes, bidders.routes(), (2, 1))
        self._bid_time = commons.time_for(lambda _: self._sizes.numbers(1), self._bidder_nodes)
        self._price_time = commons.time_for(self._sizes.price, np.diff(sellers.start).tolist())
        self._last_post = self.unfinished_at = -1
        self.unfinished = 0

    def plan(self, timetable: Timetable) -> Steps:
        before = timetable.last
        return before, timetable.add(self._rounds * (self._bid_time + self._price_time), 2 * self._rounds)

    def bid(self, bidder: int, steps: Steps, values: Floats) -> Story[int]:
        """Returns the link that the bidder believes it has won."""
        (links, sellers), me = self._bidders.of(bidder), self._bidder_nodes[bidder]
        inbox, stamps = self._prices.inbox(bidder), self._prices.stamps(bidder)
        slack = self._air.settings.auction_slack * values.max(initial=0.0)
        number = 0
        while True:
            before, bids, _ = self._round(steps, number)
            yield self._air.alarm(before.deadline, before.stamp, me)
            self._prices.read(bidder)
            prices, winners = (inbox[:, :, 0].real * (stamps > steps[0].stamp)[:, None]).T
            won, profits = np.flatnonzero(winners == links + 1), values - prices
            wants_more = not len(won) and profits.max(initial=0.0) > 0
            if number == self._rounds:
                if wants_more and self.unfinished_at != before.stamp:
                    self.unfinished_at, self.unfinished = before.stamp, self.unfinished + 1
                return int(won[0]) if len(won) else NONE
            if wants_more:
                best = int(profits.argmax())
                profits[best] = 0.0
                offer = self._sizes.weight.towards(math.ceil, values[best] - profits.max() + slack)
                self._bids.post(bidder, bids, np.array([[offer]], complex), self._sizes.numbers(1), int(sellers[best]))
                self._last_post = bids.stamp
            number = self._rounds if self._has_settled(steps, number) else number + 1

    def sell(self, seller: int, steps: Steps) -> Story[int]:
        """Returns the link that the seller has sold. It answers every bid, so that a lost answer is repeated."""
        links, me = self._sellers.of(seller)[0], self._seller_nodes[seller]
        inbox, stamps = self._bids.inbox(seller)[:, 0, 0], self._bids.stamps(seller)
        answered, price, winner = np.full(len(links), steps[0].stamp), 0.0, NONE
        for number in range(self._rounds):
            _, bids, prices = self._round(steps, number)
            yield self._air.alarm(bids.deadline, bids.stamp, me)
            self._bids.read(seller)
            if (is_new := stamps > answered).any():
                offers, answered = inbox.real * is_new, np.maximum(answered, stamps)
                if offers.max() > price:
                    price, winner = offers.max(), int(offers.argmax())
                notice = np.array([[price], [0 if winner == NONE else links[winner] + 1]], complex)
                self._prices.post(seller, prices, notice, self._sizes.price(len(links)))
                self._last_post = prices.stamp
            if self._has_settled(steps, number):
                break
        yield self._air.alarm(steps[1].deadline, steps[1].stamp, me)
        return winner

    def _round(self, steps: Steps, number: int) -> Steps:
        """The step before this round, and those of its bids and its prices."""
        stamp = steps[0].stamp + 2 * number
        opens = steps[0].deadline + number * (self._bid_time + self._price_time)
        bids_due = opens + self._bid_time
        times = (min(time, steps[1].deadline) for time in (opens, bids_due, bids_due + self._price_time))
        return tuple(Step(stamp + k, time) for k, time in enumerate(times))

    def _has_settled(self, steps: Steps, number: int) -> bool:
        """Whether the round before this one was silent, with nothing in flight.

        Then no later round can do anything. Skipping them saves the simulator work, and changes no result.
        """
        if number == 0:
            return False
        before = self._round(steps, number - 1)[0]
        return bool(self._last_post <= before.stamp and self._air.registers[LAST_ARRIVAL] <= before.deadline)


class AuctionMatcher(Stateful):
    """See `protocol.Matcher`. After the second matching each transmitter broadcasts whether it stays on."""

    SAVED = ("first", "second")

    def __init__(self, commons: Commons) -> None:
        links, tx, rx = commons.setting.links, commons.tx_nodes, commons.rx_nodes
        self._commons = commons
        self.first = Market(commons, links.by_tx, links.by_rx, tx, rx)
        self.second = Market(commons, links.by_rx, links.by_tx, rx, tx)
        self._status = Mail(commons.air, Kind.STATUS, tx, rx, None, (1, 1))
        self._status_time = commons.time_for(lambda _: commons.sizes.status, commons.sizes.tx_links)

    def plan_first(self, timetable: Timetable) -> Steps:
        return self.first.plan(timetable)

    def plan_second(self, timetable: Timetable) -> Steps:
        return *self.second.plan(timetable), timetable.add(self._status_time)

    def begin(self, negotiation: Negotiation) -> None:
        self._status.forget(negotiation.opens.stamp)

    def first_at_transmitter(self, i: int, steps: Steps, merits: Floats) -> Story[int]:
        return self.first.bid(i, steps, merits)

    def first_at_receiver(self, j: int, steps: Steps) -> Story[None]:
        yield from self.first.sell(j, steps)

    def second_at_transmitter(self, i: int, steps: Steps) -> Story[int]:
        link = yield from self.second.sell(i, steps)
        self._status.post(i, steps[2], np.array([[link == NONE]], complex), self._commons.sizes.status)
        return link

    def second_at_receiver(self, j: int, steps: Steps, values: Floats) -> Story[int]:
        self._status.listen_to(j, self._commons.beams.heard(j))
        link = yield from self.second.bid(j, steps, values)
        yield self._status.wait(j, steps[2])
        self._status.read(j)
        self._commons.silence(j, self._status.inbox(j)[:, 0, 0] != 0, self._status.stamps(j))
        return link

    def warnings(self) -> list[str]:
        if count := self.first.unfinished + self.second.unfinished:
            return [
                f"{count} auctions ended with a node still bidding, so their bound does not hold."
                " Raise control.auction_rounds or control.auction_slack."
            ]
        return []
