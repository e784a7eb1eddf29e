"""ITLinQ+ (Yi and Caire, 2015) on the air.

A link is tested against each admitted link's least INR among those admitted before it. Only that admitted link can know
this, so it does the test, and sounds a *veto* on the tone of each link that fails. For that, every node first sounds at
SNR^−η, so that others hear its INR over SNR^η. Both ends of a link do the same, towards the other side.
"""

import numpy as np

from d2dsim.numerics.arrays import Bools, Floats
from d2dsim.protocols.over_the_air import priority, training
from d2dsim.protocols.over_the_air.detection import AUDIBLE
from d2dsim.sim.interface import Node, Process, Protocol, Timetable, Tone

PROBE, SCALED_PROBE, TX_VETO = (Tone(name, sender="transmitter") for name in ("probe", "scaled", "veto"))
ECHO, SCALED_ECHO, RX_VETO = (Tone(name, sender="receiver") for name in ("echo", "scaled", "veto"))


def plan(timetable: Timetable) -> int:
    """Returns the rounds."""
    priority.plan(timetable)
    timetable.repeat([PROBE, ECHO, SCALED_ECHO, SCALED_PROBE], 1)
    rounds, closing = timetable.setting.scenario.scheduler.iterations, training.closing(timetable.setting)
    planned = timetable.repeat([PROBE, TX_VETO, ECHO, RX_VETO], rounds, before=closing)
    timetable.repeat(closing, 1)
    return len(planned)


def _scale(node: Node) -> float:
    return min(1.0, node.setting.control.echo_scale)


def _scaled(node: Node, snr: float) -> float:
    return min(1.0, _scale(node) * snr**-node.setting.scenario.scheduler.itlinq_plus_eta) if snr else 0.0


def _vetoed(node: Node, order: Floats, inr: Floats, scaled: Floats) -> Bools:
    """[tone]: the links after this admitted one that fail against it. `inr` is from those that are on."""
    own, by_rank = node.tones[node.links[0]], np.argsort(order, kind="stable")
    admitted = np.where(inr > AUDIBLE * node.setting.tone_noise, inr, np.inf)
    admitted[own] = np.inf
    least = np.full(len(inr), np.inf)
    least[by_rank[1:]] = np.minimum.accumulate(admitted[by_rank])[:-1]
    limit = _scale(node) * np.where(least < np.inf, least**node.setting.scenario.scheduler.itlinq_plus_gamma, np.inf)
    return np.asarray((order > order[own]) & (scaled > np.maximum(limit, AUDIBLE * node.setting.tone_noise)))


def _veto(node: Node, tone: Tone, is_vetoed: Bools) -> None:
    tones = np.flatnonzero(is_vetoed)
    node.sound(tone, np.full(len(tones), 1 / max(1, len(tones))), on=tones)


def transmitter(node: Node) -> Process[None]:
    if not len(node.links):
        return
    order, is_on = (yield from priority.order(node)), bool(node.demand[0])
    node.sound(PROBE, 1.0)
    scaled, snr = (yield node.receive(SCALED_ECHO)).power, node.inbox(ECHO).own.item()
    node.sound(SCALED_PROBE, _scaled(node, snr))
    for _ in range(node.plan):
        node.sound(PROBE, float(is_on))
        _veto(node, TX_VETO, _vetoed(node, order, node.inbox(ECHO).power, scaled) & is_on)
        is_on = (yield node.receive(RX_VETO)).own.item() <= AUDIBLE * node.setting.tone_noise and snr > 0
    yield from training.transmit(node, int(node.links[0]), np.full((1, 1), is_on, complex))


def receiver(node: Node) -> Process[None]:
    """It passes on a veto that it hears, on its own tone."""
    if not len(node.links):
        return
    order, snr = (yield from priority.order(node)), (yield node.receive(PROBE)).own.item()
    node.sound(ECHO, 1.0)
    node.sound(SCALED_ECHO, _scaled(node, snr))
    for _ in range(node.plan):
        is_vetoed = (yield node.receive(TX_VETO)).own.item() > AUDIBLE * node.setting.tone_noise or not node.weights[0]
        probes = node.inbox(PROBE)
        is_on = probes.own.item() > snr / 4 and not is_vetoed
        node.sound(ECHO, float(is_on))
        vetoed = _vetoed(node, order, probes.power, node.inbox(SCALED_PROBE).power) & is_on
        vetoed[node.tones[node.links[0]]] = is_vetoed
        _veto(node, RX_VETO, vetoed)
    yield from training.listen(node, int(node.links[0]))


itlinq_plus = Protocol("itlinq_plus", transmitter=transmitter, receiver=receiver, plan=plan, rounds=3)
