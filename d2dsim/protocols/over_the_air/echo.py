"""Fixed links between single antennas: one symbol each way in a round.

Transmitters probe at their data power, so a receiver hears its signal S and its interference I. It echoes at a power in
proportion to its price, w S / (I (S + I)). On the other tones a transmitter then hears the cost of its interference. On
its own it hears the price times its gain, and as it knows w and its power, that gives its link's quality, gain / I.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from d2dsim.numerics.jit import Pinned
from d2dsim.protocols.over_the_air import training
from d2dsim.protocols.over_the_air.levels import WEIGHT
from d2dsim.radio.channel import is_audible
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.pricing.scalar import price
from d2dsim.sim.interface import Node, Process, Setting, Step, Timetable, Tone

PROBE, ECHO = Tone("probe", sender="transmitter"), Tone("echo", sender="receiver")
_LEAST_OVER_NOISE = 8.0
_PRICE = Pinned(price)

Rule = Callable[[float, float, float, float, Curve], float]
"""The next power, from the weight, the quality, the cost, the power and the curve."""


@dataclass(frozen=True, slots=True)
class Plan:
    rounds: list[tuple[Step, ...]]
    curve: Curve
    rule: Rule
    scale: float  # the power of an echo for each unit of price
    least: float  # an echo is at least this over I, so that a link which is off still learns its quality through noise


def serves(setting: Setting) -> bool:
    return setting.links.is_fixed and setting.rx_antennas == setting.tx_antennas == 1


def plan(timetable: Timetable, curve: Curve, rule: Rule) -> Plan:
    least = max(1e-40, min(1.0, _LEAST_OVER_NOISE * timetable.setting.tone_noise))
    return Plan(training.plan(timetable, (PROBE, ECHO)), curve, rule, training.echo_scale(timetable.setting), least)


def receiver(node: Node, plan: Plan) -> Process[None]:
    weight, is_first = node.weights.item(), True
    for probe, echo in plan.rounds:
        heard = yield node.receive(probe)
        if is_first:
            WEIGHT.send(node, weight)
        noise, is_first = 1 + heard.others, False
        priced = _PRICE.call(weight * plan.scale, heard.own.item(), noise, plan.curve)
        node.sound(echo, min(1.0, max(priced, plan.least / noise)))
    if node.setting.needs_belief:  # otherwise it is on its one link already
        yield from training.listen(node, node.links.item())


def transmitter(node: Node, plan: Plan, power: float) -> Process[None]:
    weight, gap = None, plan.curve.gap
    for probe, echo in plan.rounds:
        node.sound(probe, power)
        heard = yield node.receive(echo)
        if weight is None:
            weight = WEIGHT.sole(node)
        quality = (own := heard.own.item()) / plan.least
        if power and weight:  # own = scale × price × gain, solved for the quality
            own /= plan.scale * weight * gap
            quality = min(quality, gap * (own / 2 + math.sqrt(own * own / 4 + own / power)))
        power = plan.rule(weight, quality, heard.others / plan.scale, power, plan.curve)
    if node.setting.needs_belief or (power and not is_audible(power, 1.0)):
        yield from training.transmit(node, node.links.item(), np.full((1, 1), math.sqrt(power), complex))
    else:
        node.transmit(power, node.links.item())
