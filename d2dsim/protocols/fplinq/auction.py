"""Matchings solved with no centre, by Bertsekas's auction between neighbours.

Whoever knows the matching weights bids: transmitters in the first matching, receivers in the second.
A bidder that holds nothing offers, for its most profitable link, the price that leaves it its second
best profit less ε. The seller takes the highest offer and tells its neighbours the price and the winner.
ε is `auction_slack` times the bidder's best weight. If bidding has stopped and no message was lost or
rounded, the matching is within the sum of the bidders' ε of the best one.

No node can know that bidding has stopped everywhere, so an auction always lasts `auction_rounds`.
"""

from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.sim.interface import (
    NO_LINK,
    Inbox,
    Integer,
    Link,
    Message,
    Node,
    Number,
    Process,
    Role,
    Rounds,
    Step,
    Timetable,
)

STATUS = Message("status", sender="transmitter", fields={"is_off": Integer(1)})

UNFINISHED = (
    "{count} auctions ended with a node still bidding, so their bound does not hold."
    " Raise control.auction_rounds or control.auction_slack."
)


class Market(NamedTuple):
    """The auction in one direction."""

    bid: Message
    price: Message

    @classmethod
    def between(cls, bidders: Role, sellers: Role) -> "Market":
        offer, notice = (
            {"value": Number(bits="weight_bits", rounding="up")},
            {"value": Number(bits="weight_bits"), "winner": Link()},
        )
        return cls(
            Message("bid", sender=bidders, to="partners", fields=offer, optional=True),
            Message("price", sender=sellers, to="partners", fields=notice, optional=True),
        )

    def plan(self, timetable: Timetable) -> Rounds:
        return timetable.repeat(self, timetable.setting.control.auction_rounds)

    def buy(self, node: Node, rounds: Rounds, values: Floats) -> Process[int]:
        """Returns the link that the bidder believes it has won. One that is content sleeps until a price changes."""
        slack, opened = node.setting.control.auction_slack * values.max(initial=0.0), node.stamp(rounds.before)
        yield node.wait_out(rounds.before)
        number = 0
        while True:
            notices = node.inbox(self.price)
            is_current = notices.stamps > opened
            won, profits = node.links[is_current & (notices.winner == node.links)], values - notices.value * is_current
            wants_more = not len(won) and profits.max(initial=0.0) > 0
            if number == len(rounds):
                if wants_more:
                    node.warn(UNFINISHED)
                return int(won[0]) if len(won) else NO_LINK
            if wants_more:
                best = int(profits.argmax())
                profits[best] = 0.0
                node.send(rounds[number][0], node.partners[best], value=values[best] - profits.max() + slack)
                yield node.wait_out(rounds[number][1])
            elif (number := (yield node.receive_any(rounds, self.price, number))) is None:
                number = len(rounds) - 1
            number += 1

    def sell(self, node: Node, rounds: Rounds) -> Process[int]:
        """Returns the link that the seller has sold. It answers every bid, so that a lost answer is repeated."""
        answered, price, winner, number = np.full(len(node.links), node.stamp(rounds.before)), 0.0, NO_LINK, -1
        while (number := (yield node.receive_any(rounds, self.bid, number + 1))) is not None:
            bids = node.inbox(self.bid)
            if (is_new := bids.stamps > answered).any():
                offers, answered = bids.value * is_new, np.maximum(answered, bids.stamps)
                if offers.max() > price:
                    price, winner = offers.max(), int(node.links[offers.argmax()])
                node.broadcast(rounds[number][1], **({} if winner == NO_LINK else {"value": price, "winner": winner}))
        return winner


FIRST, SECOND = Market.between("transmitter", "receiver"), Market.between("receiver", "transmitter")


class AuctionMatcher:
    """See `Matcher`. After the second matching each transmitter broadcasts whether it stays on."""

    def plan_first(self, timetable: Timetable) -> Rounds:
        return FIRST.plan(timetable)

    def plan_second(self, timetable: Timetable) -> tuple[Rounds, Step]:
        return SECOND.plan(timetable), timetable.add(STATUS)

    def first_at_transmitter(self, node: Node, steps: Rounds, lambdas: Floats) -> Process[int]:
        return FIRST.buy(node, steps, lambdas)

    def first_at_receiver(self, node: Node, steps: Rounds) -> Process[None]:
        yield from FIRST.sell(node, steps)

    def second_at_transmitter(self, node: Node, steps: tuple[Rounds, Step]) -> Process[int]:
        link = yield from SECOND.sell(node, steps[0])
        node.broadcast(steps[1], is_off=link == NO_LINK)
        return link

    def second_at_receiver(self, node: Node, steps: tuple[Rounds, Step], values: Floats, beams: Inbox) -> Process[int]:
        link = yield from SECOND.buy(node, steps[0], values)
        status = yield node.receive(steps[1])
        beams.overrule(status.is_off != 0, status.stamps)
        return link
