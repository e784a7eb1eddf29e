"""Fixed links between single antennas: one symbol each way in a round.

Transmitters probe at their data power, so a receiver hears its signal S and its interference I. It echoes at a power in
proportion to its price, w S / (I (S + I)). On the other tones a transmitter then hears the cost of its interference. On
its own it hears the price times its gain, and as it knows w and its power, that gives its link's quality, gain / I.
"""

import math
from collections.abc import Callable

import numpy as np

from d2dsim.protocols.over_the_air import training
from d2dsim.protocols.over_the_air.levels import WEIGHT
from d2dsim.radio.curve import Curve
from d2dsim.schedulers.pricing.scalar import price
from d2dsim.sim.interface import Node, Process, Setting, Tone

PROBE, ECHO = Tone("probe", sender="transmitter"), Tone("echo", sender="receiver")
ROUND = PROBE, ECHO
_LEAST_SHARE = 0.03

Rule = Callable[[float, float, float, float], float]
"""The next power, from the weight, the quality, the cost and the power."""


def serves(setting: Setting) -> bool:
    return setting.links.is_fixed and setting.rx_antennas == setting.tx_antennas == 1


def _least_share(setting: Setting) -> float:
    """An echo is at least this share of w / I, so that a link which is off learns its quality through the noise."""
    return max(1e-30, min(1.0, setting.control.tone_noise) * _LEAST_SHARE)


def receiver(node: Node, curve: Curve) -> Process[None]:
    weight, least = float(node.weights[0]), _least_share(node.setting)
    scaled = weight * training.echo_scale(node.setting)
    for number, (probe, echo) in enumerate(node.plan):
        heard = yield node.receive(probe)
        noise = 1 + heard.others
        if number == 0:
            WEIGHT.send(node, weight)
        node.sound(echo, min(1.0, max(price(scaled, heard.own.item(), noise, curve), scaled * least / noise)))
    yield from training.listen(node, int(node.links[0]))


def transmitter(node: Node, curve: Curve, power: float, rule: Rule) -> Process[None]:
    scale, least, weight = training.echo_scale(node.setting), _least_share(node.setting), 0.0
    for number, (probe, echo) in enumerate(node.plan):
        node.sound(probe, power)
        heard = yield node.receive(echo)
        if number == 0:
            weight = WEIGHT.own(node).item()
        own = heard.own.item() / (scale * weight * curve.gap) if weight else 0.0
        quality = min(own / least, own / 2 + math.sqrt(own * own / 4 + own / power) if power else math.inf)
        power = rule(weight, quality * curve.gap, heard.others / scale, power)
    yield from training.transmit(node, int(node.links[0]), np.full((1, 1), math.sqrt(power), complex))
