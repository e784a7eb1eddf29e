"""`pricing` on the air."""

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.numerics.jit import Pinned
from d2dsim.protocols.over_the_air import echo, training
from d2dsim.protocols.over_the_air.levels import WEIGHT, Level
from d2dsim.protocols.proposals import Proposals, position_of
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.pricing import offers, scalar
from d2dsim.sim.interface import NO_LINK, Node, Process, Protocol, Step, Timetable, Tone

OFFER, ACCEPT = Level.named("offer", "transmitter"), Tone("accept", sender="receiver")
_RESPOND = Pinned(scalar.respond)


def plan(timetable: Timetable) -> echo.Plan | list[tuple[Step, ...]]:
    setting, signals = timetable.setting, training.ROUND
    if echo.serves(setting):
        return echo.plan(timetable, setting.curve, _next_power)
    return training.plan(timetable, signals if setting.links.is_fixed else (*signals, OFFER.upper, OFFER.lower, ACCEPT))


def _next_power(weight: float, quality: float, cost: float, power: float, curve: Curve) -> float:
    return _RESPOND.call(weight, quality, cost, power, curve)[0]


def transmitter(node: Node) -> Process[None] | None:
    if not len(node.links):
        return None
    if isinstance(node.plan, echo.Plan):
        return echo.transmitter(node, node.plan, node.power)
    return _trained_transmitter(node)


def receiver(node: Node) -> Process[None] | None:
    if not len(node.links):
        return None
    return echo.receiver(node, node.plan) if isinstance(node.plan, echo.Plan) else _trained_receiver(node)


def _trained_transmitter(node: Node) -> Process[None]:
    mine = Proposals(node)
    for number in range(len(node.plan)):
        gains, costs = yield from training.probe(node, mine.link, mine.beam)
        if number == 0:
            weights, loudness = WEIGHT.own(node), WEIGHT.loudness(node) * _link_counts(node)
        offered = mine.offers(weights, gains, costs)
        if node.setting.links.is_fixed:
            mine.take(offered > 0)
        else:
            OFFER.send(node, offered)
            mine.take((yield node.receive(ACCEPT)).own > loudness / 4)  # it comes at full power, or not at all
    yield from training.transmit(node, mine.link, mine.beam)


def _link_counts(node: Node) -> Floats:
    """Among how many links each partner shared its power."""
    return np.asarray(node.setting.link_counts("receiver")[node.partners], float)


def _trained_receiver(node: Node) -> Process[None]:
    link, weights = node.link, node.weights
    for number in range(len(node.plan)):
        weight = 0.0 if link == NO_LINK else float(weights[position_of(node, link)])
        yield from training.answer(node, link, weight, tells_weights=number == 0)
        if not node.setting.links.is_fixed:
            yield node.receive(OFFER.lower)
            if (best := offers.best(OFFER.own(node))) == offers.NONE:
                link = NO_LINK
            else:
                node.sound(ACCEPT, 1.0, on=[node.tones[link := int(node.links[best])]])
    yield from training.listen(node, link)


pricing = Protocol("pricing", transmitter=transmitter, receiver=receiver, plan=plan, rounds=3, flexible=True, mimo=True)
