"""Who is waiting for one kind of message, and waking each when it has all or the step is due."""

from collections.abc import Callable, Iterator
from functools import partial

from d2dsim.numerics.arrays import Ints
from d2dsim.sim.clock import Alarm, ring
from d2dsim.sim.deadlines import Deadlines
from d2dsim.sim.delivery import NOTHING, WANTED
from d2dsim.sim.timetable import Step


class Waits:
    """`first` is the node number of recipient 0, and `read` fills a recipient's inbox."""

    def __init__(self, deadlines: Deadlines, first: int, read: Callable[..., None]) -> None:
        self._deadlines, self._first, self._read = deadlines, first, read
        self._parked: dict[int, tuple[Step, dict[int, Alarm]]] = {}  # by stamp, then by recipient
        self._read_ahead: dict[int, Alarm] = {}  # those whose inboxes already hold what they will wake to
        self._read_for = NOTHING  # the stamp that they wait for
        self.early_step: Step | None = None
        """A step of which nothing is posted yet. To wait for it, it is enough to put an alarm among `early_alarms`."""
        self.early_alarms: dict[int, Alarm] = {}
        self.early_stamp = NOTHING

    def clear(self) -> None:
        self._parked, self._read_ahead, self.early_step = {}, {}, None

    def park(self, recipient: int, step: Step, alarm: Alarm, is_early: bool, on_due: Callable[[int], None]) -> None:
        if (stamp := self._deadlines.stamp(step)) not in self._parked:
            self._parked[stamp] = step, {}
            self._deadlines.watch(step, partial(on_due, stamp))
        self._parked[stamp][1][recipient] = alarm
        if is_early:
            self.early_step, self.early_alarms, self.early_stamp = step, self._parked[stamp][1], stamp

    def note_early(self, waiting: Ints) -> None:
        """Make the early waits known to `delivery.settle`."""
        if self.early_step:
            waiting[list(self.early_alarms), WANTED], self.early_step = self.early_stamp, None

    def release(self, ready: list[list[int]]) -> None:
        """Each [recipient, stamp, time] now knows when it will have all. The others wait for the deadline."""
        for recipient, stamp, time in ready:
            step, alarms = self._parked.get(stamp, (None, {}))
            if step and recipient in alarms and time < self._deadlines.due(step):
                (alarm := alarms.pop(recipient)).callbacks.insert(0, partial(self._read, recipient))
                self._deadlines.wake(alarm, time, stamp, self._first + recipient)

    def release_early(self, times: list[int], due: int) -> None:
        """The same for all the early waits, whose inboxes have been filled ahead of time."""
        alarms, first = self.early_alarms, self._first
        self.early_step, self._read_ahead, self._read_for = None, alarms.copy(), self.early_stamp
        early = [(alarms.pop(recipient), time, first + recipient) for recipient, time in enumerate(times) if time < due]
        self._deadlines.wake_each(early, self.early_stamp)

    def read_again(self) -> bool:
        """Something newer may now reach those who were read ahead, before they wake. Returns whether any sleeps."""
        asleep = [(recipient, alarm) for recipient, alarm in self._read_ahead.items() if alarm.callbacks is not None]
        for recipient, alarm in asleep:
            alarm.callbacks.insert(0, partial(self._read, recipient))
        self._read_ahead = {}
        return bool(asleep)

    def waiting_for(self, stamp: int) -> list[int]:
        return list(self._parked[stamp][1])

    def expire(self, stamp: int) -> None:
        ring(self._read_in_turn(self._parked.pop(stamp)[1]))
        if stamp == self._read_for:  # all are awake
            self._read_ahead = {}

    def _read_in_turn(self, alarms: dict[int, Alarm]) -> Iterator[Alarm]:
        for recipient in sorted(alarms, key=self._deadlines.turns[self._first :].__getitem__):
            if (alarm := alarms[recipient]) is not self._read_ahead.get(recipient):
                self._read(recipient)
            yield alarm
