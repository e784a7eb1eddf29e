"""Link adaptation: the sender picks an entry of the table from what it believes, and the true SINR decides."""

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.radio.modulation import Table
from d2dsim.sim.setting import Setting
from d2dsim.sim.state import Stateful

MOST_OFFSET_DB = 20.0
_DRAWS = 2**16  # made at a time


class Adaptation(Stateful):
    """Each stream carries one block in a slot. The outer loop has an offset for each link, which its streams share."""

    SAVED = ("offsets_db",)

    def __init__(self, setting: Setting) -> None:
        self._settings, self._table = setting.scenario.modulation, Table(setting.scenario.modulation)
        # Where an entry needs more than a later one, the later one is taken.
        self._needed_db = np.minimum.accumulate(self._table.needed_db(self._settings.target_bler)[::-1])[::-1]
        self._streams, self._shape = (
            Streams(setting.scenario.seed, setting.scenario.drop),
            (len(setting.links), setting.streams),
        )
        self._batch, self._draws = -1, np.empty((max(1, _DRAWS // len(setting.links) // setting.streams), *self._shape))
        self.offsets_db = np.zeros(len(setting.links))

    def carry(self, slot: int, believed: Floats, true: Floats) -> tuple[Floats, Ints, Ints]:
        """From SINRs [link, stream] to each link's bit/s/Hz, blocks and block errors.

        A stream that the sender believes too weak for the lowest entry carries no block.
        """
        believed_db, true_db = (10 * np.log10(np.maximum(sinr, 1e-30)) for sinr in (believed, true))
        is_sent = believed_db >= self._needed_db[0]
        index = np.maximum(0, self._needed_db.searchsorted(believed_db - self.offsets_db[:, None], "right") - 1)
        is_lost = is_sent & (self._chances(slot) < self._table.error_rate(index, true_db))
        is_carried, target = is_sent ^ is_lost, self._settings.target_bler
        blocks, errors = is_sent.sum(axis=1), is_lost.sum(axis=1)
        moved = self.offsets_db + self._settings.step_db * (errors - (blocks - errors) * (target / (1 - target)))
        self.offsets_db = np.minimum(np.maximum(moved, -MOST_OFFSET_DB), MOST_OFFSET_DB)
        return (self._table.efficiency[index] * is_carried).sum(axis=1), blocks, errors

    def _chances(self, slot: int) -> Floats:
        batch, row = divmod(slot, len(self._draws))
        if batch != self._batch:
            self._streams.of(Concern.BLOCK_ERRORS, batch).random(out=self._draws)
            self._batch = batch
        chances: Floats = self._draws[row]
        return chances
