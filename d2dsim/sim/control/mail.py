"""Messages of one kind, between a fixed set of senders and recipients."""

from typing import NamedTuple

import numpy as np

from d2dsim.machine import memory
from d2dsim.numerics.arrays import Bools, Complexes, Ints
from d2dsim.numerics.jit import Pinned
from d2dsim.results.signalling import FATES
from d2dsim.sim.control import delivery
from d2dsim.sim.control.air import Air
from d2dsim.sim.control.delivery import EVERYONE, HELD, IS_HEARD, NO_BERTH, NOTHING, READY_AT, RECIPIENT, STAMP
from d2dsim.sim.control.ledger import DROPPED, Kind
from d2dsim.sim.state import State, Stateful
from d2dsim.sim.time import NEVER, Alarm

_POST, _BEGIN_WAIT, _COLLECT = Pinned(delivery.post), Pinned(delivery.begin_wait), Pinned(delivery.collect)


class Step(NamedTuple):
    """One step of a protocol: the stamp on its messages, and when they are due."""

    stamp: int
    deadline: int


class Mail(Stateful):
    """A broadcast is sent and billed once. Each recipient has its own delay and loss, and its own copy.

    Args:
        senders, recipients: their node numbers. Everywhere else they go by their place in these lists.
        routes: [route, (sender, recipient)], or None for all of them. A recipient's keep their order.
        shape: of a payload. A shorter one is padded with zeros.
    """

    SAVED = ("routes", "held", "waiting", "flying", "arrivals", "payloads")

    def __init__(
        self, air: Air, kind: Kind, senders: Ints, recipients: Ints, routes: Ints | None, shape: tuple[int, int]
    ) -> None:
        self._air, self._kind, self._env = air, kind, air.setting.env
        self._senders, self._recipients = senders.tolist(), recipients.tolist()
        if routes is None:
            routes = np.indices((len(senders), len(recipients))).reshape(2, -1).T
        sender, recipient = routes[np.argsort(routes[:, 1], kind="stable")].T
        self.routes = np.array([sender, recipient, np.ones_like(sender), np.full_like(sender, NOTHING)])
        self._inbound = np.searchsorted(recipient, np.arange(len(recipients) + 1))
        by_sender = np.argsort(sender, kind="stable")
        starts = np.searchsorted(sender[by_sender], np.arange(len(senders) + 1))
        self._outbound = np.concatenate([starts + len(starts), by_sender])
        self.held = np.zeros((len(routes), *shape), complex)
        self.waiting = np.full((len(recipients), 3), NOTHING)
        self.flying = np.full((1, len(senders), 2), NOTHING)
        self.arrivals = np.full((1, len(routes)), NEVER)
        self.payloads = np.zeros((1, len(senders), *shape), complex)
        self._bills = [air.ledger.by_node[kind, node] for node in self._senders]
        self._ready = np.zeros(len(recipients), np.int64)
        self._parked: dict[int, tuple[Alarm, int]] = {}
        self._gather_tables()

    def inbox(self, recipient: int) -> Complexes:
        """[route, row, column]: the newest values that the recipient has read. They are its own to change.

        Call `read` before each use: posting may move in some arrivals early, and no result may depend on which.
        """
        return self.held[self._routes_to(recipient)]

    def stamps(self, recipient: int) -> Ints:
        """The stamps of the values in its inbox."""
        return self.routes[HELD, self._routes_to(recipient)]

    def heard(self, recipient: int) -> Bools:
        """Which of its routes it attends to."""
        return self.routes[IS_HEARD, self._routes_to(recipient)].astype(bool)

    def listen_to(self, recipient: int, heard: Bools) -> None:
        """Attend to these routes alone, and forget what came by the others."""
        self.routes[IS_HEARD, self._routes_to(recipient)] = heard
        self.inbox(recipient)[~heard] = 0.0

    def forget(self, before: int) -> None:
        """Every recipient empties its inbox, and from now on ignores messages stamped before this."""
        self.held[:] = 0.0
        self.routes[HELD] = before - 1

    def post(self, sender: int, step: Step, payload: Complexes, bits: int, only: int = EVERYONE) -> None:
        """Send to all who listen, or `only` one. The payload must be a contiguous complex matrix."""
        air, bill, now, (stamp, deadline) = self._air, self._bills[sender], self._env.now, step
        dropped = bill[DROPPED] if air.ledger.is_logging else 0
        while True:
            ready = _POST.call(
                self._tables, air.registers, bill, sender, only, payload, bits, stamp, now, deadline, self._ready
            )
            if ready != NO_BERTH:
                break
            self._add_berths()
        if ready:
            for recipient, time in zip(
                self._ready[:ready].tolist(), self.waiting[self._ready[:ready], READY_AT].tolist(), strict=True
            ):
                if recipient in self._parked:
                    alarm, due = self._parked.pop(recipient)
                    air.alarm(min(time, due), stamp, self._recipients[recipient], alarm)
        if air.ledger.is_logging:
            self._log(sender, only, step, bits, bill[DROPPED] > dropped)

    def wait(self, recipient: int, step: Step) -> Alarm:
        """Rings when the recipient has this step's message from everyone it listens to, or at the deadline.

        It stays silent if that is after the signalling window has closed.
        """
        alarm, time = (Alarm(self._env), _BEGIN_WAIT.call(self._tables, recipient, step.stamp, self._env.now))
        if time == NOTHING:
            self._parked[recipient] = alarm, step.deadline
        else:
            self._air.alarm(min(time, step.deadline), step.stamp, self._recipients[recipient], alarm)
        return alarm

    def read(self, recipient: int) -> None:
        """Move what has arrived into the inbox. An older message never overwrites a newer one."""
        _COLLECT.call(self._tables, recipient, self._env.now)

    def last_arrival(self, step: Step) -> int:
        """When this step's last delivery lands: NEVER if one is lost. Every sender must have posted."""
        is_this_step = self.flying[:, self.routes[delivery.SENDER], STAMP] == step.stamp
        return int(self.arrivals[is_this_step].max(initial=0))

    def restore(self, state: State, prefix: str = "") -> None:
        super().restore(state, prefix)
        self._gather_tables()

    def _routes_to(self, recipient: int) -> slice:
        return slice(self._inbound[recipient], self._inbound[recipient + 1])

    def _gather_tables(self) -> None:
        in_flight = self.flying, self.arrivals, self.payloads
        self._tables = delivery.Tables(self.routes, self._inbound, self._outbound, self.held, self.waiting, *in_flight)

    def _add_berths(self) -> None:
        more = (len(self.flying) + 1) // 2
        needed = 3 * (self.arrivals.nbytes + self.payloads.nbytes)
        if needed > 2**27:
            memory.require(needed, "control: the messages in flight", "lower control.latency_ms or control.queue_ms")
        self.flying = np.concatenate([self.flying, np.full_like(self.flying[:more], NOTHING)])
        self.arrivals = np.concatenate([self.arrivals, np.full_like(self.arrivals[:more], NEVER)])
        self.payloads = np.concatenate([self.payloads, np.zeros_like(self.payloads[:more])])
        self._gather_tables()

    def _log(self, sender: int, only: int, step: Step, bits: int, is_dropped: bool) -> None:
        routes = self._outbound[self._outbound[sender] : self._outbound[sender + 1]]
        recipients = self.routes[RECIPIENT, routes]
        is_meant = (self.routes[IS_HEARD, routes] == 1) & ((recipients == only) | (only == EVERYONE))
        arrivals = self.arrivals[self.flying[:, sender, STAMP].argmax(), routes[is_meant]]
        missed = [
            np.full(len(arrivals), is_dropped),
            arrivals == NEVER,
            arrivals > min(step.deadline, self._air.closes),
        ]
        fates = np.select(missed, [FATES.index(fate) for fate in ("dropped", "lost", "late")], FATES.index("on_time"))
        to = np.array(self._recipients)[recipients[is_meant]]
        arrivals = np.where(arrivals == NEVER, NOTHING, arrivals)
        self._air.ledger.log(self._env.now, arrivals, int(self._kind), self._senders[sender], to, bits, fates)
