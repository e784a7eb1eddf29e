"""The steps of Algorithm 2 for a whole MIMO network: each node's own step, in a compiled loop."""

import numpy as np

from d2dsim.fp.receiver import receiver_step
from d2dsim.fp.steps import Steps
from d2dsim.fp.transmitter import could_be_chosen, transmitter_step
from d2dsim.numerics.arrays import Bools, Complexes, Floats, Ints
from d2dsim.numerics.jit import allocating, kernel
from d2dsim.numerics.threads import in_threads, thread_count
from d2dsim.radio.channel import Channel
from d2dsim.radio.interference import Workspace, gather, packed_columns, sizes


class MatrixSteps(Steps):
    """A row is a V. Arrays over links are kept grouped by node, so that each node gets a slice."""

    def __init__(self, channel: Channel, weights: Floats, beams: Complexes) -> None:
        receivers, transmitters, rx_antennas, tx_antennas = channel.shape
        streams, links = beams.shape[2], channel.links
        self._matrices, self._columns, self._beams = channel.matrices, packed_columns(channel.matrices), beams.copy()
        super().__init__(links, self._beams.reshape(transmitters, -1).view(float))
        self._rx_weights, self._tx_weights = weights[links.by_rx.link], weights[links.by_tx.link]
        self._rates, self._merits = np.zeros((2, len(links)))
        self._offered = np.zeros((len(links), rx_antennas + streams, streams), complex)  # the reply for each link
        self._replies = np.zeros((receivers, rx_antennas + streams, streams), complex)
        threads = thread_count(receivers * transmitters * rx_antennas * tx_antennas * streams)
        self._work = [Workspace.fitting(channel.shape, streams) for _ in range(threads)]

    def measure(self) -> Floats:
        side, work = self._links.by_rx, self._work
        given = self._matrices, self._beams, side.start, side.partner, self._rx_weights
        in_threads(lambda n: _receivers(*given, n, len(work), work[n], self._rates, self._offered), len(work))
        return self._rates[side.entry]

    def propose(self, active: Bools, to_match: bool) -> Floats:
        links, side, work = self._links, self._links.by_tx, self._work
        _send_replies(self._offered, self._rates, links.by_rx.start, links.by_rx.link, active, self._replies)
        own = side.start, side.partner, self._tx_weights
        found = self.as_beams(self._tentative), self._merits
        self._merits[:] = 0.0

        def share(n: int) -> None:
            mine = _contenders(self._matrices, self._replies, *own, n, len(work), work[n], to_match)
            _transmitters(self._columns, self._replies, *own, mine, work[n], *found)

        in_threads(share, len(work))
        return self._merits[side.entry]

    def as_beams(self, rows: Floats) -> Complexes:
        return rows.view(complex).reshape(-1, *self._beams.shape[1:])


@kernel
def _send_replies(offered: Complexes, rates: Floats, start: Ints, link: Ints, active: Bools, out: Complexes) -> None:
    """Each receiver's reply is that for its active link, if it hears that one, and otherwise zero."""
    _, rows, columns = out.shape
    for j in range(len(out)):
        sent = -1
        for entry in range(start[j], start[j + 1]):
            if active[link[entry]] and rates[entry] > 0:
                sent = entry
        for a in range(rows):
            for s in range(columns):
                out[j, a, s] = offered[sent, a, s] if sent >= 0 else 0j


@allocating
def _contenders(
    matrices: Complexes,
    replies: Complexes,
    start: Ints,
    partner: Ints,
    weights: Floats,
    share: int,
    shares: int,
    work: Workspace,
    screens: bool,
) -> Ints:
    """One share of the transmitters; if it `screens`, only those with a link that a matching could choose."""
    senders, count = np.empty(matrices.shape[1], np.int64), 0
    for i in range(share, len(senders), shares):
        is_wanted = not screens
        for entry in range(start[i], start[i + 1]):
            j = partner[entry]
            is_wanted = is_wanted or could_be_chosen(matrices[j, i], replies[j], weights[entry], work)
        senders[count] = i
        count += is_wanted
    return senders[:count]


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
    senders: Ints,
    work: Workspace,
    tentative: Complexes,
    merits: Floats,
) -> None:
    gather(replies, sizes(work)[0], False, work)
    for n, i in enumerate(senders):
        work.ahead[0] = senders[min(n + 1, len(senders) - 1)] - i
        own = slice(start[i], start[i + 1])
        transmitter_step(columns[i], replies, partner[own], weights[own], work, tentative[own], merits[own])
