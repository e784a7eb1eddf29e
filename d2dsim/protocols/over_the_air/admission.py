"""FlashLinQ (Wu et al., 2013) and ITLinQ (Naderializadeh and Avestimehr, 2014): a test at each end of a link.

In one round, links yield to links that then yield themselves. Later rounds test every link against those that are still
on, and so reach the sequential rule. A link that is off must then hear its receiver's verdict without an echo that
others would yield to, which takes one more symbol.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.protocols.over_the_air import priority, training
from d2dsim.protocols.over_the_air.detection import AUDIBLE
from d2dsim.protocols.over_the_air.echo import ECHO, PROBE
from d2dsim.sim.interface import Node, Process, Protocol, Setting, Timetable, Tone

VERDICT = Tone("verdict", sender="receiver")


class Rule(NamedTuple):
    """Each test is given the power on the link's own tone, and on those of higher priority."""

    echo: Callable[[Setting, float], float]  # the power of a receiver's echo, from its signal
    at_receiver: Callable[[Setting, float, Floats], bool]
    at_transmitter: Callable[[Setting, float, Floats], bool]


def plan(timetable: Timetable) -> int:
    """Returns the rounds."""
    priority.plan(timetable)
    rounds, closing = timetable.setting.scenario.scheduler.iterations, training.closing(timetable.setting)
    first = timetable.repeat([PROBE, ECHO], min(1, rounds))
    later = timetable.repeat([PROBE, ECHO, VERDICT], rounds - len(first), before=closing, at_least=0)
    timetable.repeat(closing, 1)
    return len(first) + len(later)


def receiver(rule: Rule, node: Node) -> Process[None]:
    if not len(node.links):
        return
    setting, ahead = node.setting, (yield from priority.ahead(node))
    for number in range(node.plan):
        heard = yield node.receive(PROBE)
        if number == 0:  # when all transmitters sound
            signal = heard.own.item()
        is_clear = node.weights[0] > 0 < signal and rule.at_receiver(setting, signal, heard.power[ahead])
        power = rule.echo(setting, signal) if is_clear else 0.0
        node.sound(ECHO, power if heard.own.item() > signal / 4 else 0.0)
        if number > 0:
            node.sound(VERDICT, power)
    yield from training.listen(node, int(node.links[0]))


def transmitter(rule: Rule, node: Node) -> Process[None]:
    if not len(node.links):
        return
    setting, is_on, ahead = node.setting, bool(node.demand[0]), (yield from priority.ahead(node))
    least = AUDIBLE * setting.tone_noise
    if rule is FLASHLINQ:  # its own echo has a known level, which a reuse of the tone far away does not reach
        least = max(least, setting.control.echo_scale / 20)
    for number in range(node.plan):
        node.sound(PROBE, float(is_on))
        verdict = (yield node.receive(VERDICT if number else ECHO)).own.item()
        is_on = verdict > least and rule.at_transmitter(setting, verdict, node.inbox(ECHO).power[ahead])
    yield from training.transmit(node, int(node.links[0]), np.full((1, 1), is_on, complex))


def _inverse_power(setting: Setting, signal: float) -> float:
    """A transmitter then hears the SIR that it would leave this link, upside down."""
    return min(1.0, setting.control.echo_scale / signal)


def _keeps_its_sir(setting: Setting, signal: float, ahead: Floats) -> bool:
    return bool(signal > 10 ** (setting.scenario.scheduler.flashlinq_rx_db / 10) * ahead.sum())


def _leaves_others_theirs(setting: Setting, _: float, ahead: Floats) -> bool:
    return bool(
        10 ** (setting.scenario.scheduler.flashlinq_tx_db / 10) * ahead.max(initial=0) < setting.control.echo_scale
    )


def _is_weak_enough(setting: Setting, snr: float, ahead: Floats) -> bool:
    scheduler = setting.scenario.scheduler
    return bool(ahead.max(initial=0) <= 10 ** (scheduler.itlinq_margin_db / 10) * snr**scheduler.itlinq_eta)


FLASHLINQ = Rule(_inverse_power, _keeps_its_sir, _leaves_others_theirs)
ITLINQ = Rule(lambda *_: 1.0, _is_weak_enough, _is_weak_enough)

flashlinq, itlinq = (
    Protocol(name, transmitter=partial(transmitter, rule), receiver=partial(receiver, rule), plan=plan, rounds=3)
    for name, rule in (("flashlinq", FLASHLINQ), ("itlinq", ITLINQ))
)
