"""The timetable of a negotiation: its steps in order, and when each is due. All nodes know it beforehand.

A *negotiation* is one run of a protocol, from pilots to a decision. In a *step*, every node of one role may send one
signal of one kind. Times are nanoseconds from the end of the pilots.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from d2dsim.errors import InputError
from d2dsim.sim.clock import NEVER
from d2dsim.sim.control_channel import ControlChannel
from d2dsim.sim.message import Message
from d2dsim.sim.setting import Setting

Signal = Message


class Step(NamedTuple):
    signal: Signal | None  # none for the opening of the negotiation
    number: int
    due: int
    allowance: int
    negotiation: int | None = None

    def of(self, negotiation: int) -> "Step":
        """The same step in another negotiation, where they overlap."""
        return self._replace(negotiation=negotiation)


@dataclass(frozen=True)
class Rounds:
    """Some signals in turn, again and again."""

    before: Step
    count: int
    _first: tuple[Step, ...]
    _second: tuple[Step, ...]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> tuple[Step, ...]:
        """The steps of one round."""
        if (number := range(self.count)[number]) == 0:
            return self._first
        steps, time = (number - 1) * len(self._first), (number - 1) * (self._second[-1].due - self._first[-1].due)
        return tuple(Step(s.signal, s.number + steps, min(s.due + time, NEVER - 1), s.allowance) for s in self._second)

    def number_of(self, step_number: int) -> int:
        """The round that holds this step, were there rounds without end in both directions."""
        return (step_number - self._first[0].number) // len(self._first)


class Timetable:
    """Hands out steps in order. Each is due a fixed time after the one before it."""

    def __init__(self, setting: Setting, channel: ControlChannel, window: int) -> None:
        self.setting, self._channel = setting, channel
        self.window = window
        """When signalling must end. With pipelined timing it need not."""
        self.last = Step(None, 0, 0, 0)
        self.least = 0
        """The time that the least signalling of any use takes: all but the repeats of rounds, unless it is set."""
        self.signals: dict[Signal, list[int]] = {}
        """The size of each node's signal, for each kind that was added."""
        self._parts: list[Rounds] = []
        self._found: dict[tuple[Signal, int], Step | None] = {}

    def allowance(self, *messages: Message) -> int:
        """The time in which everyone can send and deliver these, or `control.deadline_ms` if that is set."""
        return self._channel.allowance(size for message in messages for size in self._sizes(message))

    def add(self, signal: Signal, allowance: int | None = None) -> Step:
        return self._append(1, lambda before: (self._after(before, signal, allowance),))[0][0]

    def repeat(self, signals: Sequence[Signal], rounds: int) -> Rounds:
        def one_round(before: Step) -> tuple[Step, ...]:
            return tuple(before := self._after(before, signal, None) for signal in signals)

        return self._append(rounds if signals else 0, one_round)

    def rewind(self, step: Step) -> None:
        """Take back all that was added after this step."""
        self._parts, self.last = [part for part in self._parts if part.before.number < step.number], step

    def next(self, signal: Signal, after: int) -> Step | None:
        """The first step for this signal that follows the step numbered `after`."""
        if (signal, after) not in self._found:
            first = max(0, bisect_right(self._parts, after, key=lambda part: part.before.number) - 1)
            steps = (
                step
                for part in self._parts[first:]
                for number in range(max(0, part.number_of(after)), len(part))[:2]
                for step in part[number]
            )
            self._found[signal, after] = next((s for s in steps if s.signal is signal and s.number > after), None)
        return self._found[signal, after]

    def _append(self, count: int, one_round: Callable[[Step], tuple[Step, ...]]) -> Rounds:
        first = one_round(self.last)
        rounds = Rounds(self.last, count, first, one_round(first[-1]) if count > 1 else ())
        if count:
            self._parts.append(rounds)
            self.least += first[-1].due - self.last.due
            self.last = rounds[-1][-1]
        return rounds

    def _after(self, before: Step, signal: Signal, allowance: int | None) -> Step:
        self._sizes(signal)
        allowance = self.allowance(signal) if allowance is None else allowance
        return Step(signal, before.number + 1, min(before.due + allowance, NEVER - 1), allowance)

    def _sizes(self, signal: Signal) -> list[int]:
        if not isinstance(signal, Signal):
            raise InputError(f"{signal!r:.40} is no signal; give a d2dsim.Message")
        if signal not in self.signals:
            self.signals[signal] = signal.sizes(self.setting)
        return self.signals[signal]
