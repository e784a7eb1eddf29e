"""The size of each message, in bits. docs/signalling.md has the same as a table."""

import numpy as np

from d2dsim.numerics.arrays import Bools, Floats, Ints
from d2dsim.sim.control.rounding import Precision, index_bits
from d2dsim.sim.plane import Setting


class Sizes:
    """`links` is always the number of links of the node that the message is from, or a grant is for."""

    def __init__(self, setting: Setting) -> None:
        control, links = setting.scenario.control, setting.links
        self._control, self._shape, self._streams = control, setting.shape, setting.streams
        self.channel, self.gamma, self.y, self.v, self.weight = (
            Precision.of(control, bits)
            for bits in (control.channel_bits, control.gamma_bits, control.y_bits, control.v_bits, control.weight_bits)
        )
        self.tx_links: list[int] = np.diff(links.by_tx.start).tolist()
        self.rx_links: list[int] = np.diff(links.by_rx.start).tolist()
        self.header = control.header_bits
        """All that an idle receiver or a silent transmitter sends, and all that a silent one is granted."""
        self.beam = self.header + self.v.size(2 * setting.shape[3] * setting.streams)
        self.matching = self.header + sum(index_bits(count + 1) for count in self.tx_links)
        self.status = self.header + 1

    def numbers(self, links: int) -> int:
        """One number for each link: λ, weighted rates, or for one link a bid."""
        return self.header + links * self.weight.size(1)

    def reply(self, links: int) -> int:
        return self.numbers(links) + self.gamma.size(self._streams**2) + self.y.size(2 * self._shape[2] * self._streams)

    def price(self, links: int) -> int:
        return self.numbers(1) + index_bits(links)

    def report(self, links: int) -> int:
        """A report that leaves transmitters out must name the others that it covers."""
        _, transmitters, rx_antennas, tx_antennas = self._shape
        others = transmitters - links
        covered = others if self._control.neighbours is None else min(others, self._control.neighbours)
        names = covered * index_bits(transmitters) if covered < others else 0
        return self.numbers(links) + (links + covered) * self.channel.size(2 * rx_antennas * tx_antennas) + names

    def grant(self, links: int) -> int:
        return self.beam + index_bits(links) + (self.weight.size(1) if self._control.rate_model == "outage" else 0)


def strongest(gains: Floats, own: Ints, neighbours: int) -> Bools:
    """A node's own partners, and that many of the others whose paths are strongest."""
    ranked = gains.copy()
    ranked[own] = np.inf
    kept = np.zeros(len(gains), bool)
    kept[np.argsort(-ranked, kind="stable")[: len(own) + neighbours]] = True
    return kept
