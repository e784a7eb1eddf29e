"""Users' own channels: which axis is which, and what the numbers mean."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from d2dsim.errors import InputError, suggest
from d2dsim.files.stored import open_array
from d2dsim.machine import memory
from d2dsim.scenario.physical import MAX_ANTENNAS, ChannelFile
from d2dsim.scenario.section import canonical, explain

_AXES = ("slot", "frequency", "rx", "tx", "rx_antenna", "tx_antenna")
_SIONNA = "rx,rx_antenna,tx,tx_antenna,slot,frequency"
_BLOCK_ENTRIES = 2**19


class Recording:
    """A stored channel, static or with one matrix for each slot."""

    def __init__(self, settings: ChannelFile) -> None:
        self.path = Path(settings.file or "")
        self._array = open_array(self.path, settings.variable)
        self.values = self._values(settings.values)
        self._axes = self._named_axes(settings.axes)
        sizes = dict.fromkeys(_AXES, 1) | dict(zip(self._axes, self._array.shape, strict=True))
        self.names = dict(zip(self._axes, self._array.names, strict=False))
        """What the file calls the entries of each axis, if anything."""
        self.slots = sizes["slot"]
        self.shape = tuple(sizes[axis] for axis in _AXES[2:])
        self._subcarrier = settings.subcarrier or 0
        if (settings.subcarrier is None and sizes["frequency"] > 1) or self._subcarrier >= sizes["frequency"]:
            last = sizes["frequency"] - 1
            raise InputError(f"{self.path}: has {last + 1} frequencies; set `subcarrier` to one of 0 to {last}")
        if max(self.shape[2:]) > MAX_ANTENNAS:
            raise InputError(f"{self.path}: has {max(self.shape[2:])} antennas, over {MAX_ANTENNAS}; check `axes`")
        if self.values != "amplitude" and self.shape[2:] != (1, 1):
            raise InputError(f"{self.path}: powers have no phase, which antenna arrays need; give amplitudes")
        memory.require(48.0 * math.prod(self.shape), f"{self.path}: one slot", "use fewer nodes, or check `axes`")
        self._first, self._block = 0, np.empty((0, *self.shape))

    def at(self, slot: int) -> NDArray[Any]:
        """[rx, tx, rx_antenna, tx_antenna]: the amplitudes of a slot."""
        if not 0 <= slot < self.slots:
            raise InputError(f"{self.path}: has no slot {slot}; its slots are 0 to {self.slots - 1}")
        if not self._first <= slot < self._first + len(self._block):
            self._first, self._block = slot, self._read(slot, max(1, _BLOCK_ENTRIES // math.prod(self.shape)))
        matrices: NDArray[Any] = self._block[slot - self._first]
        return matrices

    def _read(self, first: int, count: int) -> NDArray[Any]:
        wanted = {"slot": slice(first, first + count), "frequency": slice(self._subcarrier, self._subcarrier + 1)}
        block = self._array.read(tuple(wanted.get(axis, slice(None)) for axis in self._axes))
        axes = self._axes + [axis for axis in _AXES if axis not in self._axes]
        block = block.reshape(block.shape + (1,) * (len(_AXES) - block.ndim))
        block = block.transpose([axes.index(axis) for axis in _AXES])[:, 0]
        if self.values == "amplitude":
            return np.asarray(block)
        if self.values != "power":
            with np.errstate(over="ignore"):
                return np.asarray(10.0 ** (block / (20 if self.values == "db" else -20)))
        if (block < 0).any():
            raise InputError(f'{self.path}: a power cannot be negative; if these are decibels, set `values` to "db"')
        return np.asarray(np.sqrt(block, out=block))

    def _values(self, values: str | None) -> str:
        if self._array.is_complex and values not in (None, "amplitude"):
            raise InputError(f'{self.path}: holds complex numbers, which are no {values}; set `values` to "amplitude"')
        if not self._array.is_complex and values is None:
            mend = 'set `values` to "amplitude", "power", "db" (gain) or "loss_db"'
            raise InputError(f"{self.path}: cannot say what its numbers are; {mend}")
        return values or "amplitude"

    def _named_axes(self, given: str | None) -> list[str]:
        shape = self._array.shape
        if given is None:
            mend = 'set `axes`, as "rx,tx" if each row is a receiver, "tx,rx", "slot,rx,tx" or "sionna"'
            raise InputError(f"{self.path}: cannot say which axis of {shape} is the receiver; {mend}")
        names = _SIONNA if canonical(given) == "sionna" else given
        axes = [canonical(name).replace("time", "slot") for name in re.split("[,;]", names)]
        for axis in axes:
            if axis not in _AXES:
                raise InputError(f"{self.path}: `axes` names an unknown axis {axis!r}; {suggest(axis, _AXES)}")
        if len(set(axes)) < len(axes) or not {"rx", "tx"} <= set(axes):
            raise InputError(f"{self.path}: `axes` must name rx and tx, and no axis twice")
        is_trimmed = self.path.suffix.lower() == ".mat" and len(axes) > len(shape)  # MATLAB drops last axes of size 1
        if len(axes) != len(shape) and not is_trimmed:
            raise InputError(f"{self.path}: has shape {shape}, but `axes` names {len(axes)} axes; name each one")
        return axes[: len(shape)]


def read_channel(path: str | os.PathLike[str], *, slot: int | None = None, **description: Any) -> NDArray[Any]:
    """One slot of a stored channel, as amplitudes [rx, tx, rx_antenna, tx_antenna] for `solve`.

    `description` takes the keys of a scenario's [channel]: `axes`, `values`, `variable` and `subcarrier`.
    """
    try:
        recording = Recording(ChannelFile.model_validate({"file": os.fspath(path), **description}))
    except ValidationError as error:
        raise InputError(explain(error, ChannelFile)).within(path) from None
    if slot is None and recording.slots > 1:
        raise InputError(f"{path}: has {recording.slots} slots; set `slot` to one of 0 to {recording.slots - 1}")
    amplitudes = recording.at(slot or 0)
    if len(wrong := np.argwhere(~np.isfinite(amplitudes))):
        entry = f"the entry for receiver {wrong[0, 0]} and transmitter {wrong[0, 1]}"
        raise InputError(f"{path}: {entry} is NaN or infinite; give a gain of 0 where there is no path")
    return amplitudes
