"""From the beams on the air to the bits that each link gets through, by the scenario's modulation."""

import numpy as np

from d2dsim.numerics.arrays import Bools, Complexes, Floats
from d2dsim.radio.channel import Channel
from d2dsim.radio.curve import SHANNON
from d2dsim.radio.sinr import sinrs
from d2dsim.results.traffic import SINR_EDGES_DB, BlockTotals
from d2dsim.sim.adaptation import Adaptation
from d2dsim.sim.setting import Setting
from d2dsim.sim.state import Stateful

_BINS_A_DB = 1 / (SINR_EDGES_DB[1] - SINR_EDGES_DB[0])


class Modem(Stateful):
    """It works stream by stream, and counts blocks and SINRs."""

    SAVED = ("adaptation", "blocks", "errors", "histogram")

    def __init__(self, setting: Setting) -> None:
        self._curve, self._tx, self._is_ideal = setting.curve, setting.links.tx, setting.control.mode == "ideal"
        self.adaptation = Adaptation(setting) if setting.scenario.modulation.has_table else None
        self.blocks, self.errors = np.zeros((2, len(setting.links)), np.int64)
        self.histogram = np.zeros(len(SINR_EDGES_DB) - 1, np.int64)

    @staticmethod
    def is_needed(setting: Setting) -> bool:
        """Plain Shannon rates need no stream's SINR."""
        return setting.curve != SHANNON or setting.scenario.traffic.has_queues or setting.scenario.output.sinr

    def carry(
        self, slot: int, channel: Channel, beams: Complexes, sent: Bools, decoded: Bools, believed: Floats
    ) -> Floats:
        """[link], in bit/s/Hz. `believed` [tx, stream] is what senders expect; an ideal one knows. Leaves `sinr`."""
        self.sinr = true = sinrs(channel, beams, decoded)
        bins = (10 * np.log10(true[true > 0]) - SINR_EDGES_DB[0]) * _BINS_A_DB
        np.add.at(self.histogram, np.minimum(np.maximum(bins, 0), len(self.histogram) - 1).astype(np.int64), 1)
        if self.adaptation is None:
            return channel.rates(beams, decoded) if self._curve == SHANNON else self._curve.rates(true).sum(axis=1)
        rates, blocks, errors = self.adaptation.carry(
            slot, true if self._is_ideal else believed[self._tx] * sent[:, None], true
        )
        self.blocks += blocks
        self.errors += errors
        return rates

    def start_counting(self) -> None:
        self.blocks[:] = self.errors[:] = self.histogram[:] = 0

    def totals(self) -> BlockTotals:
        return BlockTotals(self.blocks, self.errors, self.histogram)
