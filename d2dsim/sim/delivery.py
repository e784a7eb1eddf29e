"""The kernels behind `Mail`: a message's fate is settled once, for all its recipients, and kept in arrays.

A *route* is one sender and one recipient. A message in flight has a *buffer*: one of its sender's few rows
in `flying` and `payloads`, with an arrival time for each route. Its *stamp* is the number of its step.
"""

import math
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.rounding import round_blocks
from d2dsim.sim.clock import NEVER

MESSAGES, BITS, DELIVERIES, LOST, LATE, DROPPED, AIRTIME = range(7)  # the counters of the ledger
SENDER, RECIPIENT, IS_HEARD, HELD = range(4)  # the rows of `routes`
STAMP, LANDED = range(2)  # of `flying`
WANTED, AWAITED, MISSING, READY_AT = range(4)  # of `waiting`
OFFSET, WIDTH, IS_REAL, BLOCK, PRECISION, SCALE_BITS, DIRECTION = range(7)  # of `fields`
WHO, ONLY, SIZE, POSTED, START, END, DUE = range(7)  # of `posts`
EVERYONE = NOTHING = -1
CERTAIN = 2**32
"""The unit of the chance of loss, and the number of steps of jitter."""


class Tables(NamedTuple):
    routes: Ints  # [4, route], sorted by recipient; HELD is the stamp of the value in `held`
    inbound: Ints  # [recipient + 1] where each one's routes start
    fields: Ints  # [field, 7]
    held: Floats  # field by field, [route, width]: the newest value that has been read
    flying: Ints  # [buffer, sender, 2] LANDED is the last arrival that is not lost
    arrivals: Ints  # [buffer, route]
    payloads: Floats  # [buffer, sender, width]


@inlined
def _chance(key: np.uint64, route: int) -> np.uint64:
    """64 random bits, by the SplitMix64 finaliser. They depend on nothing that happened before."""
    z = key + np.uint64(route + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _take(tables: Tables, buffer: int, sender: int, route: int, now: int) -> None:
    """Read a message that has arrived, unless a newer one is held."""
    stamp = tables.flying[buffer, sender, STAMP]
    if stamp > tables.routes[HELD, route] and tables.arrivals[buffer, route] <= now:
        tables.routes[HELD, route] = stamp
        for field in range(len(tables.fields)):
            offset, width = tables.fields[field, OFFSET], tables.fields[field, WIDTH]
            at = offset * tables.routes.shape[1] + route * width
            for k in range(width):
                tables.held[np.uint64(at + k)] = tables.payloads[buffer, sender, np.uint64(offset + k)]


@kernel
def collect(tables: Tables, recipient: int, now: int) -> None:
    for buffer in range(len(tables.flying)):
        for route in range(tables.inbound[recipient], tables.inbound[recipient + 1]):
            if tables.routes[IS_HEARD, route]:
                _take(tables, buffer, tables.routes[SENDER, route], route, now)


@inlined
def _arrival(sent: int, key: np.uint64, route: int, flaws: tuple[int, int, int, int]) -> int:
    chance = _chance(key, route)
    delay = flaws[1] + int(flaws[2] / CERTAIN * np.int64(chance & np.uint64(0xFFFFFFFF)))
    return NEVER if sent == NEVER or np.int64(chance >> np.uint64(32)) < flaws[3] else sent + delay


@inlined
def _count(line: Ints, post: Ints, deliveries: int, lost: int, late: int) -> None:
    is_sent = post[END] != NEVER
    line[MESSAGES], line[BITS], line[AIRTIME] = is_sent, is_sent * post[SIZE], is_sent * (post[END] - post[START])
    line[DELIVERIES], line[LOST], line[LATE], line[DROPPED] = is_sent * deliveries, is_sent * lost, late, not is_sent


@inlined
def _begin_wait(tables: Tables, waiting: Ints, recipient: int, now: int) -> None:
    """Count the messages that are yet to be sent, and find when the others will be there."""
    stamp = waiting[WANTED]
    waiting[AWAITED], waiting[MISSING], waiting[READY_AT] = stamp, 0, 0
    for route in range(tables.inbound[recipient], tables.inbound[recipient + 1]):
        if tables.routes[IS_HEARD, route] and tables.routes[HELD, route] < stamp:
            sender, is_sent, arrival = tables.routes[SENDER, route], False, NEVER
            for buffer in range(len(tables.flying)):
                flying = tables.flying[buffer, sender, STAMP]
                is_sent |= flying >= stamp
                if flying == stamp or (flying > stamp and tables.arrivals[buffer, route] <= now):
                    arrival = min(arrival, tables.arrivals[buffer, route])
            if is_sent:
                waiting[READY_AT] = max(waiting[READY_AT], arrival)
            else:
                waiting[MISSING] += 1


@inlined
def _list(entry: Ints, recipient: int, waiting: Ints) -> None:
    entry[0], entry[1], entry[2] = recipient, waiting[AWAITED], waiting[READY_AT]


@kernel
def round_posts(fields: Ints, outbox: Floats, posts: Ints) -> None:
    """Make each message what its recipients will read. A field that is not finite is left for `settle` to find."""
    for post in range(len(posts)):
        for at in range(len(fields)):
            field, is_finite = fields[at], True
            part = outbox[posts[post, WHO], field[OFFSET] : field[OFFSET] + field[WIDTH]]
            for k in range(len(part)):
                is_finite &= math.isfinite(part[k])
            if is_finite:
                round_blocks(part, field[BLOCK], field[PRECISION], field[SCALE_BITS], field[DIRECTION])


@inlined
def _load(fields: Ints, given: Floats, payload: Floats) -> bool:
    """Copy a message from the outbox. Returns whether all its numbers are finite."""
    is_finite = True
    for field in range(len(fields)):
        for k in range(fields[field, OFFSET], fields[field, OFFSET] + fields[field, WIDTH]):
            payload[k] = given[k]
            is_finite &= math.isfinite(given[k]) or not fields[field, IS_REAL]
    return is_finite


@kernel
def settle(
    tables: Tables,
    outbound: Ints,
    waiting: Ints,
    outbox: Floats,
    posts: Ints,
    stamp: int,
    flaws: tuple[int, int, int, int],
    now: int,
    counts: Ints,
    ready: Ints,
) -> tuple[int, int, bool]:
    """Begin the waits that are WANTED, then decide the fate of each of the `posts`, which share a stamp.

    outbound: [sender + 1 + route] where each one's part of the rest starts; then the routes by sender
    counts: [post, counter], to be filled
    ready: [recipient, 3], to be filled with those that now know when their wait ends, its stamp, and that time

    Returns how many are ready, how many posts are done, and whether all was finite. It stops early at a post that
    is not, or whose sender's buffers are all in use.
    """
    found, key = 0, _chance(np.uint64(flaws[0]), stamp)
    for recipient in range(len(waiting)):
        if waiting[recipient, WANTED] != waiting[recipient, AWAITED]:
            _begin_wait(tables, waiting[recipient], recipient, now)
            if not waiting[recipient, MISSING]:
                _list(ready[found], recipient, waiting[recipient])
                found += 1

    for done, post in enumerate(posts):
        sender, buffer = post[WHO], NOTHING
        for k in range(len(tables.flying)):
            if tables.flying[k, sender, LANDED] <= post[POSTED]:
                buffer = k
        if buffer == NOTHING:
            return found, done, True
        own = outbound[outbound[sender] : outbound[sender + 1]]
        for route in own:
            if tables.routes[IS_HEARD, route]:
                _take(tables, buffer, sender, route, post[POSTED])
        if not _load(tables.fields, outbox[sender], tables.payloads[buffer, sender]):
            return found, done, False

        landed, deliveries, lost, late = post[POSTED], 0, 0, 0
        for route in own:
            recipient, arrival = tables.routes[RECIPIENT, route], NEVER
            if tables.routes[IS_HEARD, route] and (post[ONLY] == EVERYONE or post[ONLY] == recipient):
                arrival = _arrival(post[END], key, route, flaws)
                deliveries, lost, late = deliveries + 1, lost + (arrival == NEVER), late + (post[DUE] < arrival < NEVER)
                landed = max(landed, arrival if arrival < NEVER else 0)
                if waiting[recipient, AWAITED] == stamp and waiting[recipient, MISSING]:
                    waiting[recipient, READY_AT] = max(waiting[recipient, READY_AT], arrival)
                    waiting[recipient, MISSING] -= 1
                    if not waiting[recipient, MISSING]:
                        _list(ready[found], recipient, waiting[recipient])
                        found += 1
            tables.arrivals[buffer, route] = arrival
        tables.flying[buffer, sender, STAMP], tables.flying[buffer, sender, LANDED] = stamp, landed
        _count(counts[done], post, deliveries, lost, late)
    return found, len(posts), True


@kernel
def settle_step(
    tables: Tables,
    outbox: Floats,
    posts: Ints,
    stamp: int,
    flaws: tuple[int, int, int, int],
    sums: Ints,
    counts: Ints,
    ready: Ints,
) -> bool:
    """`settle` and `collect` in one, for the usual step: all have posted, all wait, and all older posts are read.

    It fills `ready` [recipient] with the time at which each has all, and its inbox with what arrives by the step's
    deadline. Returns False, having delivered nothing, if it is not finite.
    """
    senders, key, due = len(posts), _chance(np.uint64(flaws[0]), stamp), posts[0, DUE]
    arrivals, stamps, payloads = tables.arrivals[0], tables.routes[HELD], tables.payloads[0]
    sent, landed, lost, late = sums[0], sums[1], sums[2], sums[3]  # scratch, by sender
    for post in posts:
        sender = post[WHO]
        if not _load(tables.fields, outbox[sender], payloads[sender]):
            return False
        sent[sender], landed[sender], lost[sender], late[sender] = post[END], post[POSTED], 0, 0

    for recipient in range(len(ready)):
        first, last = recipient * senders, 0
        mine, held = arrivals[first : first + senders], stamps[first : first + senders]
        for sender in range(senders):
            mine[sender] = _arrival(sent[sender], key, first + sender, flaws)
        for sender in range(senders):
            arrival = mine[sender]
            lost[sender] += arrival == NEVER
            late[sender] += (arrival > due) & (arrival < NEVER)
        for sender in range(senders):
            arrival = mine[sender]
            landed[sender], last = max(landed[sender], arrival * (arrival < NEVER)), max(last, arrival)
            held[sender] = stamp if arrival <= due else held[sender]
        ready[recipient] = last
        for field in tables.fields:
            offset, width = np.uint64(field[OFFSET]), np.uint64(field[WIDTH])
            values = tables.held[field[OFFSET] * len(arrivals) + first * field[WIDTH] :]
            for sender in range(np.uint64(senders)):
                if mine[sender] <= due:
                    for k in range(width):
                        values[sender * width + k] = payloads[sender, offset + k]
    for at, post in enumerate(posts):
        sender = post[WHO]
        tables.flying[0, sender, STAMP], tables.flying[0, sender, LANDED] = stamp, landed[sender]
        _count(counts[at], post, len(ready), lost[sender], late[sender])
    return True


@kernel
def book(posts: Ints, counts: Ints, nodes: Ints, slot_ends: int, bill: Ints) -> int:
    """Add to `bill` [node, counter] the posts that are over within this slot. Returns how many are not."""
    left = 0
    for k, post in enumerate(posts):
        if post[START] < slot_ends and post[START] + counts[k, AIRTIME] <= slot_ends:
            for counter in range(counts.shape[1]):
                bill[nodes[post[WHO]], counter] += counts[k, counter]
                counts[k, counter] = 0
        else:
            left += 1
    return left
