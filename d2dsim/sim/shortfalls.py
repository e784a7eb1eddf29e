"""Signalling that does not fit its time, and what nodes have to say themselves, as warnings."""

import json

import numpy as np

from d2dsim.sim.control_channel import ControlChannel
from d2dsim.sim.state import State, Stateful
from d2dsim.sim.timetable import Timetable

_MOST_NOTICES = 20


class Notices(Stateful):
    """The sentences that nodes have given, each with a count of the steps after which any did."""

    def __init__(self) -> None:
        self._counts: dict[str, list[int]] = {}  # the count, and the last stamp

    def add(self, sentence: str, stamp: int) -> None:
        if sentence in self._counts or len(self._counts) < _MOST_NOTICES:
            count, last = self._counts.get(sentence, (0, -1))
            self._counts[str(sentence)] = [count + (stamp > last), max(stamp, last)]

    def sentences(self) -> list[str]:
        return [sentence.replace("{count}", str(count)) for sentence, (count, _) in self._counts.items()]

    def state(self, prefix: str = "") -> State:
        return {prefix + "counts": np.array(json.dumps(self._counts))}

    def restore(self, state: State, prefix: str = "") -> None:
        self._counts = json.loads(state[prefix + "counts"].item())


def timing_warnings(
    timetable: Timetable, channel: ControlChannel, pilot_ns: int, overlaps: bool, now: int
) -> list[str]:
    setting, found = timetable.setting, []
    control, period = setting.control, setting.control.report_period_slots * setting.slot_ns
    airtimes = {m: sum(map(channel.airtime, sizes)) for m, sizes in timetable.signals.items() if not m.optional}
    shortest = max(timetable.least, sum(airtimes.values()))
    if pilot_ns >= setting.slot_ns:
        found.append("Pilots fill the slot and leave no time for data. Lower control.pilot_us.")
    elif shortest > timetable.window:
        found.append(
            f"One round of signalling takes up to {shortest / 1e6:g} ms, and the signalling window closes after"
            f" {timetable.window / 1e6:g} ms, so nodes act on old values or none. Lower control.latency_ms, raise"
            ' control.bit_rate_mbps or control.window_ms, or set control.timing = "pipelined".'
        )
        if control.access == "by_number" and any(airtimes.values()):
            found[-1] += ' The highest-numbered nodes always lose; control.access = "random" shares the loss.'
    if channel.overflows or channel.busy_until - now > max(timetable.last.due, period):
        found.append(
            f"The control queue does not drain: messages come faster than they are sent, and"
            f" {channel.overflows} were dropped for waiting over control.queue_ms. Raise"
            " control.bit_rate_mbps or control.report_period_slots, or send fewer bits."
        )
    empty = setting.links.transmitters * channel.airtime(control.header_bits)
    least = sum(empty if message.to == "each_transmitter" else airtime for message, airtime in airtimes.items())
    if overlaps and control.timing == "pipelined" and least > period:
        found.append(
            f"The control queue can never drain: one negotiation takes {least / 1e6:g} ms to send, and"
            f" one starts every {period / 1e6:g} ms. Raise control.bit_rate_mbps or"
            " control.report_period_slots, or send fewer bits."
        )
    return found
