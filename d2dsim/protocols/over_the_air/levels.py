"""A number sent as the ratio of two tones' powers, which no path's gain can change."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.protocols.over_the_air.detection import decode, decode_each
from d2dsim.sim.interface import Node, Timetable, Tone


@dataclass(frozen=True)
class Level:
    """For x = √(value / typical), the two powers are x / (1 + x) and 1 / (1 + x). Their sum gives the path's gain."""

    upper: Tone
    lower: Tone
    scale: str  # the attribute of the setting that holds the typical value

    @classmethod
    def named(cls, name: str, sender: Literal["transmitter", "receiver"], scale: str = "typical_weight") -> "Level":
        return cls(Tone(name, sender=sender), Tone(name, sender=sender), scale)

    def plan(self, timetable: Timetable) -> None:
        for tone in (self.upper, self.lower):
            timetable.add(tone)

    def send(self, node: Node, values: Floats | float) -> None:
        """One value for each of the node's links, which share its power."""
        ratio, share = (values / getattr(node.setting, self.scale)) ** 0.5, 1 / len(node.links)
        node.sound(self.upper, share * ratio / (1 + ratio))
        node.sound(self.lower, share / (1 + ratio))

    def own(self, node: Node) -> Floats:
        """[link]: the values that its partners have sent."""
        return decode_each(node.inbox(self.upper).own, node.inbox(self.lower).own, *self._scales(node))

    def sole(self, node: Node) -> float:
        """The same for a node with one link."""
        return decode(node.inbox(self.upper).own.item(), node.inbox(self.lower).own.item(), *self._scales(node))

    def loudness(self, node: Node) -> Floats:
        """[link]: the power that they came with."""
        return np.asarray(node.inbox(self.upper).own + node.inbox(self.lower).own)

    def on_every_tone(self, node: Node) -> Floats:
        return decode_each(node.inbox(self.upper).power, node.inbox(self.lower).power, *self._scales(node))

    def _scales(self, node: Node) -> tuple[float, float]:
        return node.setting.tone_noise, getattr(node.setting, self.scale)


WEIGHT = Level.named("weight", "receiver")
