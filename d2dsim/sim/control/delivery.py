"""The kernels behind `Mail`: a message's fate is settled when it is sent, and kept in arrays.

A *route* is one sender and one recipient. A message in flight has a *berth*: one of its sender's few
rows in `flying` and `payloads`, with an arrival time for each route. A *stamp* orders a sender's messages.
"""

from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Complexes, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.sim.control import air as register
from d2dsim.sim.control import ledger as counter
from d2dsim.sim.time import NEVER

SENDER, RECIPIENT, IS_HEARD, HELD = range(4)  # the rows of `routes`
STAMP, LANDED = range(2)  # of `flying`
AWAITED, MISSING, READY_AT = range(3)  # of `waiting`
NO_BERTH = EVERYONE = NOTHING = -1


class Tables(NamedTuple):
    routes: Ints  # [4, route], sorted by recipient; HELD is the stamp of the value in `held`
    inbound: Ints  # [recipient + 1] where each one's routes start
    outbound: Ints  # [sender + 1 + route] where each one's part of the rest starts; then the routes by sender
    held: Complexes  # [route, row, column] the newest value that has been read
    waiting: Ints  # [recipient, 3]
    flying: Ints  # [berth, sender, 2] LANDED is the last arrival that is not lost
    arrivals: Ints  # [berth, route]
    payloads: Complexes  # [berth, sender, row, column]


@inlined
def _chance(key: np.uint64, route: int) -> np.uint64:
    """64 random bits, by the SplitMix64 finaliser. They depend on nothing that happened before."""
    z = key + np.uint64(route + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _take(tables: Tables, berth: int, sender: int, route: int, now: int) -> None:
    """Read a message that has arrived, unless a newer one is held."""
    stamp = tables.flying[berth, sender, STAMP]
    if stamp > tables.routes[HELD, route] and tables.arrivals[berth, route] <= now:
        tables.routes[HELD, route] = stamp
        for a in range(tables.held.shape[1]):
            for b in range(tables.held.shape[2]):
                tables.held[route, a, b] = tables.payloads[berth, sender, a, b]


@kernel
def collect(tables: Tables, recipient: int, now: int) -> None:
    for berth in range(len(tables.flying)):
        for route in range(tables.inbound[recipient], tables.inbound[recipient + 1]):
            if tables.routes[IS_HEARD, route]:
                _take(tables, berth, tables.routes[SENDER, route], route, now)


@kernel
def begin_wait(tables: Tables, recipient: int, stamp: int, now: int) -> int:
    """When the recipient will have all messages of this stamp, or NOTHING if some are yet to be sent."""
    waiting = tables.waiting[recipient]
    if waiting[AWAITED] != stamp:  # after a checkpoint, the wait has already begun
        waiting[AWAITED], waiting[MISSING], waiting[READY_AT] = stamp, 0, now
        for route in range(tables.inbound[recipient], tables.inbound[recipient + 1]):
            if tables.routes[IS_HEARD, route] and tables.routes[HELD, route] < stamp:
                sender, is_sent, arrival = tables.routes[SENDER, route], False, NEVER
                for berth in range(len(tables.flying)):
                    flying = tables.flying[berth, sender, STAMP]
                    is_sent |= flying >= stamp
                    if flying == stamp or (flying > stamp and tables.arrivals[berth, route] <= now):
                        arrival = min(arrival, tables.arrivals[berth, route])
                if is_sent:
                    waiting[READY_AT] = max(waiting[READY_AT], arrival)
                else:
                    waiting[MISSING] += 1
    return NOTHING if waiting[MISSING] else int(waiting[READY_AT])


@inlined
def _transmit(air: Ints, bill: Ints, bits: int, now: int) -> int:
    """Queue a message for the channel. Returns when its last bit is out, or NEVER if it is dropped."""
    airtime = int(np.ceil(min(bits * 1e9 / air[register.BIT_RATE], 1e17))) if air[register.BIT_RATE] else 0
    start = max(now, air[register.BUSY_UNTIL])
    overflows = start - now > air[register.QUEUE]
    if overflows or start + airtime > air[register.CLOSES]:
        air[register.OVERFLOWS] += overflows
        bill[counter.DROPPED] += 1
        return NEVER
    air[register.BUSY_UNTIL] = start + airtime
    bill[counter.MESSAGES] += 1
    bill[counter.BITS] += bits
    bill[counter.AIRTIME] += airtime
    return int(start + airtime)


@kernel
def post(
    tables: Tables,
    air: Ints,
    bill: Ints,
    sender: int,
    only: int,
    payload: Complexes,
    bits: int,
    stamp: int,
    now: int,
    deadline: int,
    ready: Ints,
) -> int:
    """Send one message. Lists in `ready` the recipients that now know when their wait ends, and counts them.

    Returns NO_BERTH, having done nothing, if all of the sender's berths hold messages still in flight.
    """
    berth = NO_BERTH
    for k in range(len(tables.flying)):
        if tables.flying[k, sender, LANDED] <= now:
            berth = k
    if berth == NO_BERTH:
        return NO_BERTH
    own = tables.outbound[tables.outbound[sender] : tables.outbound[sender + 1]]
    for route in own:
        if tables.routes[IS_HEARD, route]:
            _take(tables, berth, sender, route, now)
    for a in range(tables.held.shape[1]):
        for b in range(tables.held.shape[2]):
            is_given = a < payload.shape[0]
            tables.payloads[berth, sender, a, b] = payload[a, b] if is_given else 0.0

    sent, key = _transmit(air, bill, bits, now), _chance(np.uint64(air[register.KEY]), stamp)
    latency, jitter, loss = air[register.LATENCY], air[register.JITTER] / register.CERTAIN, air[register.LOSS]
    due, landed = min(deadline, air[register.CLOSES]), now
    count = deliveries = lost = late = 0
    for route in own:
        recipient, arrival = tables.routes[RECIPIENT, route], NEVER
        if tables.routes[IS_HEARD, route] and (only < 0 or only == recipient):
            chance = _chance(key, route)
            deliveries += sent != NEVER
            if sent == NEVER or np.int64(chance >> np.uint64(32)) < loss:
                lost += sent != NEVER
            else:
                arrival = sent + latency + int(jitter * np.int64(chance & np.uint64(0xFFFFFFFF)))
                late += arrival > due
                landed = max(landed, arrival)
            if tables.waiting[recipient, AWAITED] == stamp and tables.waiting[recipient, MISSING]:
                tables.waiting[recipient, READY_AT] = max(tables.waiting[recipient, READY_AT], arrival)
                tables.waiting[recipient, MISSING] -= 1
                if not tables.waiting[recipient, MISSING]:
                    ready[count] = recipient
                    count += 1
        tables.arrivals[berth, route] = arrival
    tables.flying[berth, sender, STAMP], tables.flying[berth, sender, LANDED] = stamp, landed
    air[register.LAST_ARRIVAL] = max(air[register.LAST_ARRIVAL], landed)
    bill[counter.DELIVERIES] += deliveries
    bill[counter.LOST] += lost
    bill[counter.LATE] += late
    return count
