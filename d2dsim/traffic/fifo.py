"""The kernels behind `Queues`. Each is a ring of packets, served first in, first out, and counted in whole bits."""

import math
from typing import NamedTuple

from d2dsim.numerics.arrays import Bools, Floats, Ints
from d2dsim.numerics.jit import inlined, kernel

TIME, BITS = range(2)  # of a packet
HEAD, LENGTH, HELD, SENT = range(4)  # of `ends`; HELD is the bits still to send, and SENT those of the first packet
ARRIVED, DELIVERED, OVERFLOWED, EXPIRED = range(4)  # of `tally`
STEPS, OCTAVES = 64, 36
"""Delays are kept in this many even steps for each doubling, from one slot up."""


class Rings(NamedTuple):
    packets: Ints  # [queue, place, 2]
    ends: Ints  # [queue, 4]
    tally: Ints  # [queue, 4, (packets, bits)]
    delays: Ints  # [queue, bin] of those delivered
    delay_sums_ns: Floats  # [queue]
    slot_ns: int
    counts_from_ns: int  # packets that arrived earlier are served, and left out of every figure


@inlined
def bin_of(delay_ns: int, slot_ns: int) -> int:
    fraction, exponent = math.frexp(max(1.0, delay_ns / slot_ns))
    return min((exponent - 1) * STEPS + int((2 * fraction - 1) * STEPS), STEPS * OCTAVES - 1)


@inlined
def _count(rings: Rings, queue: int, fate: int, time_ns: int, bits: int) -> bool:
    is_counted = time_ns >= rings.counts_from_ns
    rings.tally[queue, fate, 0] += is_counted
    rings.tally[queue, fate, 1] += is_counted * bits
    return is_counted


@inlined
def _pop(rings: Rings, queue: int) -> None:
    """An empty ring starts again from its first place, so that short queues touch little memory."""
    ends = rings.ends[queue]
    ends[HELD] -= rings.packets[queue, ends[HEAD], BITS] - ends[SENT]
    ends[LENGTH], ends[SENT] = ends[LENGTH] - 1, 0
    ends[HEAD] = ends[HEAD] + 1 if ends[LENGTH] and ends[HEAD] + 1 < rings.packets.shape[1] else 0


@kernel
def serve(rings: Rings, owners: Ints, bits: Ints, now_ns: int) -> None:
    """Each link takes up to its `bits` from the queue that it `owns`, and is left with what it took."""
    for link, queue in enumerate(owners):
        ends = rings.ends[queue]
        bits[link] = room = min(bits[link], ends[HELD])
        while room:
            time, size = rings.packets[queue, ends[HEAD], TIME], rings.packets[queue, ends[HEAD], BITS]
            taken = min(room, size - ends[SENT])
            room, ends[SENT], ends[HELD] = room - taken, ends[SENT] + taken, ends[HELD] - taken
            if ends[SENT] == size:
                if _count(rings, queue, DELIVERED, time, size):
                    rings.delays[queue, bin_of(now_ns - time, rings.slot_ns)] += 1
                    rings.delay_sums_ns[queue] += now_ns - time
                _pop(rings, queue)


@kernel
def admit(rings: Rings, times_ns: Ints, queues: Ints, bits: Ints, is_open: Bools) -> None:
    """Nothing arrives at a queue that is not open."""
    size = rings.packets.shape[1]
    for k, queue in enumerate(queues):
        ends = rings.ends[queue]
        if is_open[queue]:
            _count(rings, queue, ARRIVED, times_ns[k], bits[k])
            if ends[LENGTH] == size:
                _count(rings, queue, OVERFLOWED, times_ns[k], bits[k])
                continue
            place = ends[HEAD] + ends[LENGTH]
            packet = rings.packets[queue, place if place < size else place - size]
            packet[TIME], packet[BITS] = times_ns[k], bits[k]
            ends[LENGTH], ends[HELD] = ends[LENGTH] + 1, ends[HELD] + bits[k]


@kernel
def expire(rings: Rings, before_ns: int) -> None:
    """Drop the packets that arrived before this time."""
    for queue, ends in enumerate(rings.ends):
        packets = rings.packets[queue]
        while ends[LENGTH] and packets[ends[HEAD], TIME] < before_ns:
            _count(rings, queue, EXPIRED, packets[ends[HEAD], TIME], packets[ends[HEAD], BITS])
            _pop(rings, queue)


@kernel
def survey(rings: Rings, now_ns: int, delays: Ints, tally: Ints, delay_sums_ns: Floats) -> None:
    """Count the packets that wait, as if they were delivered now. Each array has a row for each queue."""
    for queue, ends in enumerate(rings.ends):
        packets = rings.packets[queue]
        for k in range(ends[HEAD], ends[HEAD] + ends[LENGTH]):
            packet = packets[k if k < len(packets) else k - len(packets)]
            if packet[TIME] >= rings.counts_from_ns:
                delays[queue, bin_of(now_ns - packet[TIME], rings.slot_ns)] += 1
                delay_sums_ns[queue] += now_ns - packet[TIME]
                tally[queue, 0] += 1
                tally[queue, 1] += packet[BITS]
