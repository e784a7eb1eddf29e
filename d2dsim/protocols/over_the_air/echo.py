"""Fixed links between single antennas: one symbol each way in a round.

Transmitters probe at their data power, so a receiver hears its signal S and its interference I. It echoes at a power in
proportion to its price, w S / (I (S + I)). On the other tones a transmitter then hears the cost of its interference. On
its own it hears the price times its gain, and as it knows w and its power, that gives its link's quality, gain / I.
"""

import math
from collections.abc import Callable

import numpy as np

from d2dsim.numerics.jit import Pinned
from d2dsim.protocols.over_the_air import training
from d2dsim.protocols.over_the_air.levels import WEIGHT
from d2dsim.radio.channel import is_audible
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.pricing.scalar import price
from d2dsim.sim.interface import Node, Process, Setting, Tone

PROBE, ECHO = Tone("probe", sender="transmitter"), Tone("echo", sender="receiver")
ROUND = PROBE, ECHO
_LEAST_OVER_NOISE = 8.0
_PRICE = Pinned(price)

Rule = Callable[[float, float, float, float], float]
"""The next power, from the weight, the quality, the cost and the power."""


def serves(setting: Setting) -> bool:
    return setting.links.is_fixed and setting.rx_antennas == setting.tx_antennas == 1


def _least_echo(setting: Setting) -> float:
    """An echo is at least this over I, so that a link which is off still learns its quality through the noise."""
    return max(1e-40, min(1.0, _LEAST_OVER_NOISE * setting.tone_noise))


def receiver(node: Node, curve: Curve) -> Process[None]:
    weight, least = node.weights.item(), _least_echo(node.setting)
    scaled = weight * training.echo_scale(node.setting)
    for number, (probe, echo) in enumerate(node.plan):
        heard = yield node.receive(probe)
        noise = 1 + heard.others
        if number == 0:
            WEIGHT.send(node, weight)
        node.sound(echo, min(1.0, max(_PRICE.call(scaled, heard.own.item(), noise, curve), least / noise)))
    yield from training.listen(node, node.links.item())


def transmitter(node: Node, curve: Curve, power: float, rule: Rule) -> Process[None]:
    scale, least, weight = training.echo_scale(node.setting), _least_echo(node.setting), 0.0
    for number, (probe, echo) in enumerate(node.plan):
        node.sound(probe, power)
        heard = yield node.receive(echo)
        if number == 0:
            weight = WEIGHT.sole(node)
        quality = (own := heard.own.item()) / least
        if power and weight:  # own = scale × price × gain, solved for the quality
            own /= scale * weight * curve.gap
            quality = min(quality, curve.gap * (own / 2 + math.sqrt(own * own / 4 + own / power)))
        power = rule(weight, quality, heard.others / scale, power)
    if node.setting.needs_belief or (power and not is_audible(power, 1.0)):
        yield from training.transmit(node, node.links.item(), np.full((1, 1), math.sqrt(power), complex))
    else:
        node.transmit(power, node.links.item())
