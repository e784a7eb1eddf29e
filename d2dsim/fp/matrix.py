"""The steps of Algorithm 2 for a whole MIMO network: each node's own step, in a compiled loop."""

import numpy as np

from d2dsim.arrays import Bools, Complexes, Floats, Ints
from d2dsim.fp.receiver import receiver_step
from d2dsim.fp.transmitter import transmitter_step
from d2dsim.jit import kernel
from d2dsim.radio.channel import Channel
from d2dsim.radio.interference import Workspace, gather, packed_columns, sizes
from d2dsim.threads import in_threads, thread_count


class MatrixSteps:
    """See `algorithm.Steps`. Per-link arrays are kept grouped by node, so that each node gets a slice."""

    def __init__(self, channel: Channel, weights: Floats, beams: Complexes) -> None:
        receivers, transmitters, rx_antennas, tx_antennas = channel.shape
        streams, links = beams.shape[2], channel.links
        self._matrices, self._links, self._weights, self._beams = (channel.matrices, links, weights, beams.copy())
        self._columns = packed_columns(self._matrices)
        self._replies = np.zeros((len(links), rx_antennas + streams, streams), complex)
        self._is_heard = np.zeros(len(links), bool)
        self._tentative = np.zeros((len(links), tx_antennas, streams), complex)
        threads = thread_count(receivers * transmitters * rx_antennas * tx_antennas * streams)
        self._work = [Workspace.fitting(channel.shape, streams) for _ in range(threads)]

    def measure(self) -> Floats:
        side, rates = self._links.by_rx, np.empty(len(self._links))
        given = self._matrices, self._beams, side.start, side.partner, self._weights[side.link]
        threads = len(self._work)
        in_threads(lambda n: _receivers(*given, n, threads, self._work[n], rates, self._replies), threads)
        rates = _ungrouped(rates, side.link)
        self._is_heard = rates > 0
        return rates

    def propose(self, active: Bools) -> Floats:
        links, side, merits = self._links, self._links.by_tx, np.empty(len(self._links))
        replies = np.zeros((links.receivers, *self._replies.shape[1:]), complex)
        sent = (active & self._is_heard)[links.by_rx.link]
        replies[links.rx[links.by_rx.link[sent]]] = self._replies[sent]
        given = self._columns, replies, side.start, side.partner, self._weights[side.link]
        threads = len(self._work)
        in_threads(lambda n: _transmitters(*given, n, threads, self._work[n], self._tentative, merits), threads)
        return _ungrouped(merits, side.link)

    def adopt(self, chosen: Bools) -> None:
        taken = chosen[self._links.by_tx.link]
        self._beams[:] = 0.0
        self._beams[self._links.tx[self._links.by_tx.link[taken]]] = self._tentative[taken]

    def silence(self, transmitters: Bools) -> bool:
        was_on = bool(self._beams[transmitters].any())
        self._beams[transmitters] = 0.0
        return was_on

    def beams(self) -> Complexes:
        return self._beams


def _ungrouped(values: Floats, link: Ints) -> Floats:
    by_link = np.empty_like(values)
    by_link[link] = values
    return by_link


@kernel
def _receivers(
    matrices: Complexes,
    beams: Complexes,
    start: Ints,
    partner: Ints,
    weights: Floats,
    share: int,
    shares: int,
    work: Workspace,
    rates: Floats,
    replies: Complexes,
) -> None:
    packs = gather(beams, sizes(work)[1], True, work)
    for j in range(share * len(matrices) // shares, (share + 1) * len(matrices) // shares):
        own = slice(start[j], start[j + 1])
        receiver_step(matrices[j], beams, packs, partner[own], weights[own], work, rates[own], replies[own])


@kernel
def _transmitters(
    columns: Floats,
    replies: Complexes,
    start: Ints,
    partner: Ints,
    weights: Floats,
    share: int,
    shares: int,
    work: Workspace,
    tentative: Complexes,
    merits: Floats,
) -> None:
    gather(replies, sizes(work)[0], False, work)
    for i in range(share * len(columns) // shares, (share + 1) * len(columns) // shares):
        own = slice(start[i], start[i + 1])
        transmitter_step(columns[i], replies, partner[own], weights[own], work, tentative[own], merits[own])
