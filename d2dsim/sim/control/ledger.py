"""The bill: messages, bits, losses, late arrivals and airtime, booked to the sender and the slot of sending."""

from enum import IntEnum

import numpy as np

from d2dsim.numerics.arrays import Ints
from d2dsim.results.signalling import COUNTERS, EVENT_FIELDS, KINDS
from d2dsim.sim.state import Stateful

MESSAGES, BITS, DELIVERIES, LOST, LATE, DROPPED, AIRTIME = range(len(COUNTERS))


class Kind(IntEnum):
    """The kinds of message, in the order of `KINDS`."""

    PILOT, REPORT, GRANT, GAMMA_Y, LAMBDA, CHOICE, V, RATES, SCHEDULE, BID, PRICE, STATUS = range(len(KINDS))


class Ledger(Stateful):
    SAVED = ("by_node",)

    def __init__(self, nodes: int) -> None:
        self.by_node = np.zeros((len(Kind), nodes, len(COUNTERS)), np.int64)
        self.is_logging = False
        self._events: list[Ints] = []

    def log(self, *columns: int | Ints) -> None:
        """Keep one row for each delivery, with the columns of `EVENT_FIELDS`."""
        self._events.append(np.column_stack(np.broadcast_arrays(*columns)))

    def take_events(self) -> Ints:
        events, self._events = self._events, []
        return np.concatenate([np.empty((0, len(EVENT_FIELDS)), np.int64), *events])
