"""The order of the links, for the admission rules."""

from functools import lru_cache

import numpy as np

from d2dsim.numerics.arrays import Bools, Floats
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.protocols.over_the_air.levels import WEIGHT, Level
from d2dsim.sim.interface import Node, Process, Timetable

RELAYED = Level.named("weight", "transmitter")
_TIE = 1e-9  # weights this close are equal, and the lower tone comes first


def plan(timetable: Timetable) -> None:
    """By weight, receivers sound their weights, and transmitters repeat them for the receivers around."""
    if timetable.setting.scenario.scheduler.priority == "weight":
        WEIGHT.plan(timetable)
        RELAYED.plan(timetable)


def order(node: Node) -> Process[Floats]:
    """[tone]: the lower, the sooner its link is admitted. A random order costs nothing, as all nodes draw the same."""
    setting = node.setting
    if setting.scenario.scheduler.priority == "random":
        return _random_order(
            setting.scenario.seed, setting.scenario.drop, node.slot, len(setting.links), setting.control.tones
        )
    if node.role == "receiver":
        WEIGHT.send(node, own := float(node.weights[0]))
        yield node.receive(RELAYED.lower)
        weights = RELAYED.on_every_tone(node)
    else:
        yield node.receive(WEIGHT.lower)
        RELAYED.send(node, own := WEIGHT.sole(node))
        weights = WEIGHT.on_every_tone(node)
    weights[node.tones[node.links[0]]] = own
    return np.asarray(_TIE / len(weights) * np.arange(len(weights)) - np.log(np.maximum(weights, 1e-300)))


@lru_cache(maxsize=1)
def _random_order(seed: int, drop: int, slot: int, links: int, tones: int) -> Floats:
    """With a tone for each link, it is the order that the same scheduler draws in the other modes."""
    ranks = np.full(tones, np.inf)
    ranks[Streams(seed, drop).of(Concern.SCHEDULER, slot).permutation(min(links, tones))] = range(min(links, tones))
    ranks.flags.writeable = False
    return ranks


def ahead(node: Node) -> Process[Bools]:
    """[tone]: whether its link comes before the node's own."""
    ranks = yield from order(node)
    return np.asarray(ranks < ranks[node.tones[node.links[0]]])
