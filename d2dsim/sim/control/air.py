"""The one shared control channel: a first-come queue, then a delay and a loss for each recipient."""

import math

import numpy as np

from d2dsim.numerics.streams import Concern, Streams
from d2dsim.sim import time
from d2dsim.sim.control.ledger import AIRTIME, MESSAGES, Kind, Ledger
from d2dsim.sim.plane import Setting
from d2dsim.sim.state import Stateful

# The entries of `Air.registers`. Kernels read them, and write the last three.
KEY, LATENCY, JITTER, LOSS, BIT_RATE, QUEUE, CLOSES, BUSY_UNTIL, LAST_ARRIVAL, OVERFLOWS = range(10)
CERTAIN = 2**32
"""The unit of LOSS, and the number of steps of jitter."""


class Air(Stateful):
    SAVED = ("registers",)

    def __init__(self, setting: Setting, ledger: Ledger) -> None:
        scenario = setting.scenario
        self.setting, self.ledger, self.settings = setting, ledger, scenario.control
        self._env, self._nodes = setting.env, setting.nodes
        self.is_in_slot = self.settings.timing == "in_slot"
        self.slot = time.from_ms(scenario.slot_ms)
        self.period = self.settings.report_period_slots * self.slot
        self.compute = time.from_ms(self.settings.compute_ms)
        self.closes = time.NEVER
        """When the present signalling window ends."""
        self.registers = np.zeros(10, np.int64)
        self.registers[KEY] = Streams(scenario.seed, scenario.drop).of(Concern.CONTROL).integers(2**63)
        self.registers[LATENCY] = time.from_ms(self.settings.latency_ms)
        self.registers[JITTER] = time.from_ms(self.settings.jitter_ms)
        self.registers[LOSS] = round(self.settings.loss * CERTAIN)
        self.registers[BIT_RATE] = round(min(self.settings.bit_rate_mbps or 0, 1e12) * 1e6)
        self.registers[QUEUE] = time.from_ms(self.settings.queue_ms)
        self.registers[CLOSES] = self.closes

        # Transmitters always send pilots. Receivers do too where transmitters must learn their columns.
        links, (_, _, rx_antennas, tx_antennas) = setting.links, setting.shape
        self._pilots = np.zeros(setting.nodes, np.int64)
        self._pilots[: links.transmitters] = tx_antennas
        self._pilots[links.transmitters : -1] = rx_antennas * (self.settings.mode == "message_passing")
        self._pilots *= round(self.settings.pilot_us * 1e3)
        self.pilot_time = min(self.slot, sum(self._pilots.tolist()))
        window = self.slot // 2 if self.settings.window_ms is None else time.from_ms(self.settings.window_ms)
        self.window = min(window, self.slot - self.pilot_time)

    @property
    def busy_until(self) -> int:
        """When the last message in the queue will have been sent."""
        return int(self.registers[BUSY_UNTIL])

    def airtime(self, bits: int) -> int:
        rate = int(self.registers[BIT_RATE])
        return math.ceil(bits * 1e9 / rate) if rate else 0

    def allowance(self, sizes: list[int]) -> int:
        """The time given to a step whose messages are at most this large."""
        if self.settings.deadline_ms is not None:
            return time.from_ms(self.settings.deadline_ms)
        return sum(map(self.airtime, sizes)) + int(self.registers[LATENCY] + self.registers[JITTER])

    def alarm(self, when: int, stamp: int, node: int, alarm: time.Alarm | None = None) -> time.Alarm:
        """Wake a node after the step with this stamp. The alarm stays silent if the window has closed by then."""
        alarm = alarm or time.Alarm(self._env)
        return alarm.set(when, stamp * self._nodes + node) if when <= self.closes else alarm

    def sound_pilots(self, now: int) -> int:
        """Bill the pilots, and open the window that follows them. Returns when that is."""
        self.ledger.by_node[Kind.PILOT, :, MESSAGES] += self._pilots > 0
        self.ledger.by_node[Kind.PILOT, :, AIRTIME] += self._pilots
        if self.is_in_slot:
            self.registers[CLOSES] = self.closes = now + self.pilot_time + self.window
        return now + self.pilot_time

    def warnings(self, shortest: int, unit: str) -> list[str]:
        """`shortest` is the time allowed for `unit`, the least signalling that is of any use."""
        found = []
        if self.pilot_time >= self.slot:
            found.append("Pilots fill the slot and leave no time for data. Lower control.pilot_us.")
        elif self.is_in_slot and shortest > self.window:
            found.append(
                f"{unit} takes up to {shortest / 1e6:g} ms, and the signalling window closes after"
                f" {self.window / 1e6:g} ms, so nodes act on old values or none. Lower control.latency_ms, raise"
                ' control.bit_rate_mbps or control.window_ms, or set control.timing = "pipelined".'
            )
        if self.registers[OVERFLOWS] or self.busy_until - self._env.now > max(shortest, self.period):
            found.append(
                f"The control queue does not drain: messages come faster than they are sent, and"
                f" {self.registers[OVERFLOWS]} were dropped for waiting over control.queue_ms. Raise"
                " control.bit_rate_mbps or control.report_period_slots, or send fewer bits."
            )
        return found
