"""Bi-directional training (Shi, Berry and Honig, 2014): pilots go out through V, and come back through the price.

It serves any antennas and association. After a round a transmitter has, for each of its links, the two matrices that
`pricing` and FPLinQ both need: the gain H† F⁻¹ H, and the cost Σ H† price H of its interference.
"""

import math
from collections.abc import Sequence

import numpy as np

from d2dsim.numerics.arrays import Complexes, Ints
from d2dsim.protocols.over_the_air.levels import WEIGHT
from d2dsim.radio.channel import is_audible
from d2dsim.radio.curve import Curve
from d2dsim.radio.sinr import stream_sinrs
from d2dsim.schedulers.pricing import matrix
from d2dsim.sim.interface import NO_LINK, Heard, Node, Process, Setting, Step, Timetable, Tone

PROBE = Tone("probe", sender="transmitter", symbols="streams")
ECHO = Tone("echo", sender="receiver", symbols="streams")
QUALITY = Tone("quality", sender="receiver", symbols="rx_antennas")
ROUND = PROBE, ECHO, QUALITY


def closing(setting: Setting) -> Sequence[Tone]:
    """Where a sender must pick its rate, it first learns the SINR of the final beams."""
    return (PROBE, QUALITY) if setting.needs_belief else ()


def plan(timetable: Timetable, signals: Sequence[Tone]) -> list[tuple[Step, ...]]:
    """The rounds. The weights come in the first, when the receivers have the air anyway."""
    setting = timetable.setting
    rounds: list[tuple[Step, ...]] = [(timetable.add(signals[0]),)] if setting.scenario.scheduler.iterations else []
    if rounds:
        WEIGHT.plan(timetable)
        rounds[0] += tuple(map(timetable.add, signals[1:]))
    rounds += timetable.repeat(
        signals, setting.scenario.scheduler.iterations - len(rounds), before=closing(setting), at_least=0
    )
    timetable.repeat(closing(setting), 1)
    return rounds


def echo_scale(setting: Setting) -> float:
    """The power of an echo for each unit of price."""
    return setting.control.echo_scale / setting.typical_weight


def _first_tones(node: Node, receivers: Ints) -> list[int]:
    """A receiver answers on the tone of its first link."""
    by_rx = node.setting.links.by_rx
    return list(node.tones[by_rx.link[by_rx.start[receivers]]].tolist())


def _gram(heard: Heard, tones: list[int], is_among: bool, noise: float) -> Complexes:
    """Σ y y† over these tones, or over all others, less the mean noise."""
    samples = heard.samples[tones] if is_among else np.delete(heard.samples, tones, axis=0)
    rows = samples.swapaxes(0, 1).reshape(samples.shape[1], -1)
    return np.asarray(rows @ rows.conj().T - noise * rows.shape[1] * np.eye(len(rows)))


def answer(
    node: Node, link: int, weight: float, *, tells_weights: bool = False, curve: Curve | None = None
) -> Process[None]:
    """A receiver's part. It decodes `link`, if any, and with a `weight` of 0 sends no price."""
    setting, heard = node.setting, (yield node.receive(PROBE))
    wanted, mine = [] if link == NO_LINK else [int(node.tones[link])], _first_tones(node, np.array([node.index]))
    noise = _gram(heard, wanted, False, setting.tone_noise) + np.eye(setting.rx_antennas)
    whitening = matrix.whitener(noise)
    if tells_weights:
        WEIGHT.send(node, node.weights)
    if weight and wanted:
        root = matrix.price_root(
            weight * echo_scale(setting), heard.samples[wanted[0]], whitening, curve or setting.curve
        )
        loudest = (abs(root) ** 2).sum(axis=1).max()
        node.sound(ECHO, root.T / math.sqrt(max(1.0, loudest)), on=mine)
    node.sound(QUALITY, whitening.T, on=mine)


def probe(node: Node, link: int, beam: Complexes) -> Process[tuple[list[Complexes], list[Complexes]]]:
    """A transmitter's part. Returns the gain and the cost of each of its links."""
    if link != NO_LINK:
        node.sound(PROBE, beam, on=[int(node.tones[link])])
    qualities, noise = (yield node.receive(QUALITY)), node.setting.tone_noise
    tones = _first_tones(node, node.partners)
    left = [tone for tone, own in zip(tones, node.links.tolist(), strict=True) if own == link]
    costs = [_gram(node.inbox(ECHO), [tone, *left], False, noise).conj() / echo_scale(node.setting) for tone in tones]
    return [_gram(qualities, [tone], True, noise).conj() for tone in tones], costs


def transmit(node: Node, link: int, beam: Complexes) -> Process[None]:
    """A transmitter's last act."""
    sinr, power = None, float(np.vdot(beam, beam).real)
    if power and not (is_audible(power, 1.0) or is_audible(power, WEIGHT.loudness(node).max() * len(beam))):
        link = NO_LINK
    if node.setting.needs_belief and link != NO_LINK:
        node.sound(PROBE, beam, on=[node.tones[link]])
        tones = _first_tones(node, node.setting.links.rx[[link]])
        sinr = stream_sinrs(_gram((yield node.receive(QUALITY)), tones, True, node.setting.tone_noise).conj(), beam)
    node.transmit(beam, link, sinr=sinr)


def listen(node: Node, link: int) -> Process[None]:
    """A receiver's last act."""
    if node.setting.needs_belief:
        yield from answer(node, link, 0.0)
    node.listen(link)
