"""One kind of tone in a run: what nodes sound in a step, its bill, and what the others then hear."""

import math
from functools import partial
from typing import Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.results.signalling import FATES
from d2dsim.sim.air import Air, sum_others
from d2dsim.sim.boxes import write
from d2dsim.sim.clock import Alarm
from d2dsim.sim.delivery import AIRTIME, DELIVERIES, MESSAGES
from d2dsim.sim.mail import Services
from d2dsim.sim.medium import ROUNDING
from d2dsim.sim.setting import OTHER_END
from d2dsim.sim.timetable import Step, Timetable
from d2dsim.sim.tone import Tone


class Sounding:
    """Senders and listeners go by their index."""

    def __init__(self, tone: Tone, air: Air, timetable: Timetable, services: Services) -> None:
        self._setting, _, self.deadlines, self._ledger, self.absent = services
        setting, self.tone, self.air, self._timetable = self._setting, tone, air, timetable
        self._senders, self.listeners = setting.numbers(tone.sender), setting.numbers(OTHER_END[tone.sender])
        own, theirs = (setting.tx_antennas, setting.rx_antennas)[:: 1 if tone.sender == "transmitter" else -1]
        self._shape, self._duration = (own, tone.count(setting)), tone.duration(setting)
        # A bare power goes out on all antennas, with phases that no pair of paths is likely to cancel.
        self._even = np.outer(np.exp(1j * np.arange(own) ** 2), np.ones(self._shape[1])) / math.sqrt(own)
        self.samples = np.zeros((len(self.listeners), setting.control.tones, theirs, self._shape[1]), complex)
        self.power, self.others = np.zeros(self.samples.shape[:2]), np.zeros(len(self.listeners))
        self._ends = setting.side(OTHER_END[tone.sender])
        self._owners = self._ends.routes()[:, 1]
        self.own = np.zeros(len(self._owners))
        """By the entries of the listeners' side."""
        self._step: Step | None = None
        self._sounded: set[int] = set()
        self._levels: list[tuple[int, int, float]] = []  # sender, tone and power
        self._signals: list[tuple[int, int, Complexes]] = []
        self._alarms: list[tuple[Alarm, int]] = []

    def sound(self, sender: int, step: Step, tones: list[int], given: Any) -> None:
        """`given` has a power, or amplitudes [antenna, symbol], for each tone."""
        self._join(step)
        if sender in self._sounded or self.deadlines.env._now > self.deadlines.due(step) - self._duration:
            raise InputError(f"sounded {self.tone.name!r} twice in one step, or after it began; sound it once, in time")
        self._sounded.add(sender)
        if isinstance(given, float) and len(tones) == 1:
            total = given
            self._levels.append((sender, tones[0], given))
        elif np.ndim(given) < 2:
            write(f"the power of {self.tone.name!r}", given, powers := np.empty(len(tones)))
            total = math.nan if (powers < 0).any() else float(powers.sum())
            self._levels += zip([sender] * len(tones), tones, powers.tolist(), strict=True)
        else:
            signals = np.empty((len(tones), *self._shape), complex)
            write(
                f"the signal of {self.tone.name!r}",
                given,
                signals[0] if np.ndim(given) == 2 and len(tones) == 1 else signals,
            )
            total = float((abs(signals) ** 2).sum(axis=(0, 1)).max())
            self._signals += [
                (sender, tone, signal) for tone, signal in zip(tones, signals, strict=True) if signal.any()
            ]
        if not 0 <= total <= 1 + ROUNDING:
            raise InputError(f"sounded {self.tone.name!r} at a power of {total:.7g}; keep each symbol from 0 to 1")

    def listen(self, listener: int, step: Step, heard: "Heard") -> Alarm:
        self._join(step)
        self._alarms.append((alarm := Alarm(self.deadlines.env, heard), self.listeners[listener]))
        return alarm

    def open(self) -> None:
        """A negotiation begins. Every step of the tone takes place, whoever uses it."""
        self._plan(0)

    def _plan(self, after: int) -> None:
        self._step, self._sounded, self._levels, self._signals, self._alarms = (
            self._timetable.next(self.tone, after),
            set(),
            [],
            [],
            [],
        )
        if self._step:
            self.deadlines.watch(self._step, partial(self._end, self._step))

    def _join(self, step: Step) -> None:
        if self._step is None or step.number != self._step.number:
            mend = "use signals in their listed order, and wait for one between two steps of the same tone"
            raise InputError(f"came to {self.tone.name!r} too early or too late; {mend}")

    def _end(self, step: Step) -> None:
        sent = [entry for entry in self._levels if entry[2]]
        nodes, tones = (np.array([entry[k] for entry in (*sent, *self._signals)], np.int64) for k in (0, 1))
        signals = np.sqrt([entry[2] for entry in sent])[:, None, None] * self._even
        if self._signals:
            signals = np.concatenate([signals, [entry[2] for entry in self._signals]])
        self.air.carry(self.tone.sender, nodes, tones, signals, self.samples, self.power)
        is_own, own = np.zeros(self.power.shape, bool), (self._owners, self.air.tones[self._ends.link])
        is_own[own], self.own[:] = True, np.maximum(0.0, self.power[own])
        sum_others(self.power, is_own, self.others)

        self._bill(self._senders.start + np.unique(nodes))
        wake, stamp = self.deadlines.wake, self.deadlines.stamp(step)
        for alarm, node in self._alarms:
            wake(alarm, 0, stamp, node)
        self._plan(step.number)

    def _bill(self, senders: Ints) -> None:
        ledger, now = self._ledger, self.deadlines.env.now
        listeners = [node for node in self.listeners if node not in self.absent] if self.absent else self.listeners
        lines = ledger.by_node[kind := ledger.kinds.index(self.tone.name)]
        lines[senders, MESSAGES] += 1
        lines[senders, DELIVERIES] += len(listeners)
        lines[senders, AIRTIME] += self._duration
        if (start := now - self._duration) in ledger.logged:
            pairs = senders.repeat(len(listeners)), np.tile(listeners, len(senders))
            ledger.log(start, start, now, kind, *pairs, 0, FATES.index("on_time"))


class Heard:
    """What a node heard in the latest step of a tone. Powers are sums over antennas and symbols, less mean noise."""

    def __init__(self, sounding: Sounding, listener: int, entries: slice) -> None:
        self._sounding, self._listener = sounding, listener
        self.samples: Complexes = sounding.samples[listener]
        """[tone, antenna, symbol], with noise."""
        self.power: Floats = sounding.power[listener]
        """[tone]. Noise can make it negative."""
        self.own: Floats = sounding.own[entries]
        """[link]: the power on the tone of each of its links, at least 0."""

    @property
    def others(self) -> float:
        """The power on all other tones together, at least 0."""
        return self._sounding.others.item(self._listener)

    def _wait(self, step: Step) -> Alarm:
        return self._sounding.listen(self._listener, step, self)

    def _read(self) -> None:
        """There is nothing to fetch."""
