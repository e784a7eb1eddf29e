"""The delivery of one kind of message: posting, waiting and reading.

Posts gather until someone could be waiting for no more than those, and one kernel call then settles them together.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from d2dsim.errors import InputError
from d2dsim.numerics.arrays import Bools, Ints
from d2dsim.numerics.jit import Pinned
from d2dsim.results.signalling import FATES
from d2dsim.sim import delivery
from d2dsim.sim.clock import NEVER, Alarm
from d2dsim.sim.control_channel import ControlChannel
from d2dsim.sim.deadlines import Deadlines
from d2dsim.sim.delivery import (
    AIRTIME,
    END,
    EVERYONE,
    IS_HEARD,
    MISSING,
    NOTHING,
    READY_AT,
    RECIPIENT,
    SENDER,
    START,
    WANTED,
    WHO,
)
from d2dsim.sim.ledger import Ledger
from d2dsim.sim.mail_store import MailStore
from d2dsim.sim.message import Message
from d2dsim.sim.setting import Setting
from d2dsim.sim.state import Stateful
from d2dsim.sim.timetable import Step

_SETTLE, _BOOK, _COLLECT = Pinned(delivery.settle), Pinned(delivery.book), Pinned(delivery.collect)
_NO_POSTS = np.empty((0, 7), np.int64)


class NodeError(InputError):
    """A node's fault that comes to light while another is acting, or none."""

    def __init__(self, node: int, reason: str) -> None:
        super().__init__(node, reason)
        self.node = node

    def __str__(self) -> str:
        return str(self.args[1])


class Services(NamedTuple):
    """What all signals of a run share."""

    setting: Setting
    channel: ControlChannel
    deadlines: Deadlines
    ledger: Ledger
    absent: set[int]  # the nodes that are not there in this slot


class Mail(Stateful):
    """A broadcast is sent and billed once. Each recipient has its own delay and loss, and its own copy."""

    SAVED = ("store", "newest")

    def __init__(self, message: Message, sizes: list[int], services: Services) -> None:
        setting, self._channel, self.deadlines, self._ledger, self.absent = services
        self.message, self.store, self._env = message, MailStore(message, setting), self.deadlines.env
        self._kind = self._ledger.kinds.index(message.name)
        self._ledger.queued_kinds.add(self._kind)
        self.recipients, self._senders = (
            message.recipients(setting),
            np.resize(setting.numbers(message.sender), len(sizes)),
        )
        self._subjects = setting.numbers(message.subject)
        self._costs = [(size, self._channel.airtime(size)) for size in (*sizes, setting.control.header_bits)]
        self._counts, self._ready = np.zeros((len(sizes), 7), np.int64), np.zeros((len(self.recipients), 3), np.int64)
        self._is_batched = self.store.routes.shape[1] == len(sizes) * len(self.recipients) and not message.optional
        self._posts: list[tuple[int, ...]] = []
        self._parked: dict[int, tuple[Step, dict[int, Alarm]]] = {}  # by stamp, then by recipient
        self._stamp = self._unposted = self._last_due = NOTHING
        self.newest = NOTHING
        """The highest stamp that has been posted."""
        self.listeners: dict[int, Callable[[int, int], None]] = {}
        """By recipient, for an optional message: told each delivery's stamp and time as soon as they are known."""

    def open(self, first_stamp: int) -> None:
        """A negotiation begins."""
        self.settle()
        if not self.deadlines.overlaps:
            self.store.forget(first_stamp)
        if not self.deadlines.overlaps or self.deadlines.closes != NEVER:
            self._parked = {}

    def attend(self, neighbours: Bools | None) -> None:
        """Recipients attend only to those who are there and among their `neighbours` [recipient, sender].

        They forget what came from the others.
        """
        routes, absent = self.store.routes, list(self.absent)
        heard = ~np.isin(self._subjects, absent)[routes[SENDER]] & ~np.isin(self.recipients, absent)[routes[RECIPIENT]]
        routes[IS_HEARD] = heard = heard if neighbours is None else heard & neighbours.reshape(-1)
        self._is_batched = False
        self.store.blank(~heard)

    def prepare(self, stamp: int) -> None:
        """Call this before writing into the outbox."""
        if stamp != self._stamp:
            self.settle()
            self._stamp, self._unposted, self.newest = stamp, len(self._senders), max(stamp, self.newest)

    def post(self, sender: int, step: Step, is_empty: bool, only: int = EVERYONE) -> None:
        """Send what is in the sender's outbox to all who listen, or `only` one."""
        if self.absent and self._subjects[sender] in self.absent:
            return
        deadlines, now = self.deadlines, self._env._now
        size, airtime = self._costs[-1 if is_empty else sender]
        start, end = self._channel.enqueue(airtime, now, closes := deadlines.closes)
        due = now + step.allowance if deadlines.overlaps else deadlines.due(step)
        if now <= due < (latest := end + self._channel.longest_delay) < NEVER and deadlines.is_elastic:
            deadlines.delays.append((step.number, latest - due))
            due = latest
        self._last_due = due = due if due < closes else closes
        self._posts.append((sender, only, size, now, start, end, due))
        self._unposted -= 1
        is_logged = start in self._ledger.logged
        if is_logged or not (self._unposted and self._is_batched):
            self.settle()
        if is_logged:
            self._log(sender, only, size, start, end, due)
        if self.listeners:
            for recipient, arrival in zip(
                *(part.tolist() for part in self.store.deliveries(sender, only)), strict=True
            ):
                self.listeners[recipient](self._stamp, arrival)

    def wait(self, recipient: int, step: Step, stamp: int, alarm: Alarm) -> None:
        """Ring when the recipient has this step's message from everyone it listens to, or when the step is due."""
        is_early = stamp > self.newest and self._is_batched and not self._posts
        if not is_early:
            self.settle()
        if stamp not in self._parked:
            self._parked[stamp] = step, {}
            self.deadlines.watch(step, partial(self._expire, stamp))
        self._parked[stamp][1][recipient], waiting = alarm, self.store.waiting
        if is_early:  # nothing can end this wait before the next posts are settled
            waiting[recipient, WANTED] = stamp
        elif waiting[recipient, WANTED] != stamp:
            waiting[recipient, WANTED] = stamp
            self._settle(_NO_POSTS)
        elif not waiting[recipient, MISSING]:  # the wait began before a checkpoint
            self._release([[recipient, stamp, int(waiting[recipient, READY_AT])]])

    def read(self, recipient: int, _: object = None) -> None:
        """Move what has arrived into the inbox. An older message never overwrites a newer one."""
        if self._posts:
            self.settle()
        _COLLECT.call(self.store.tables, recipient, self._env._now)

    def ends(self) -> int:
        """When this negotiation's newest messages will have reached everyone, or else are due."""
        self.settle()
        return min(self.store.last_arrival(self.newest), self._last_due)

    def settle(self) -> None:
        if self._posts:
            posts, self._posts = np.array(self._posts, np.int64), []
            self._settle(posts)

    def _settle(self, posts: Ints) -> None:
        store, ledger = self.store, self._ledger
        while True:
            given = store.tables, store.outbound, store.waiting, store.outbox, posts, self._stamp, self._channel.flaws
            ready, done, is_finite = _SETTLE.call(*given, self._env._now, self._counts, self._ready)
            if not is_finite:
                sender = int(self._senders[posts[done, WHO]])
                raise NodeError(sender, f"sent NaN or infinity in {self.message.name!r}; send finite numbers")
            if ready:
                self._release(self._ready[:ready].tolist())
            if done and _BOOK.call(
                posts[:done], self._counts, self._senders, ledger.slot_ends, ledger.by_node[self._kind]
            ):
                for post, counts in zip(posts[:done].tolist(), self._counts.tolist(), strict=False):
                    if any(counts):
                        end, node = post[START] if post[END] == NEVER else post[END], int(self._senders[post[WHO]])
                        ledger.book_later(post[START], end, self._kind, node, counts[:AIRTIME])
            if done == len(posts):
                return
            store.add_buffers()
            posts = posts[done:]

    def _release(self, ready: list[list[int]]) -> None:
        """Each [recipient, stamp, time] now knows when it will have all. Those too late wait for the deadline."""
        wake, first, known, due = self.deadlines.wake, self.recipients.start, NOTHING, NOTHING
        alarms: dict[int, Alarm] = {}
        for recipient, stamp, time in ready:
            if stamp != known and stamp in self._parked:
                (step, alarms), known = self._parked[stamp], stamp
                due = self.deadlines.due(step)
            if stamp == known and time <= due and recipient in alarms:
                wake(alarms.pop(recipient), time, stamp, first + recipient)

    def _expire(self, stamp: int) -> None:
        self.settle()
        for recipient, alarm in self._parked.pop(stamp)[1].items():
            if stamp > self.newest and not self.message.optional:
                mend = f"have a {self.message.sender} send it first, or declare it with optional=True"
                raise NodeError(self.recipients[recipient], f"waits for {self.message.name!r}, which none sent; {mend}")
            self.deadlines.wake(alarm, 0, stamp, self.recipients[recipient])

    def _log(self, sender: int, only: int, size: int, start: int, end: int, due: int) -> None:
        recipients, arrivals = self.store.deliveries(sender, only)
        missed = [np.full(len(arrivals), end == NEVER), arrivals == NEVER, arrivals > due]
        fates = np.select(missed, [FATES.index(fate) for fate in ("dropped", "lost", "late")], FATES.index("on_time"))
        arrivals, to = np.where(arrivals == NEVER, NOTHING, arrivals), self.recipients.start + recipients
        self._ledger.log(start, self._env.now, arrivals, self._kind, self._senders[sender], to, size, fates)
