"""A receiver. It knows its row of the channel, its links' weights, and the messages that reach it."""

from typing import Any, cast

import numpy as np

from d2dsim.fp.algorithm import weighted_rates
from d2dsim.fp.receiver import receiver_step
from d2dsim.fp.start import start_on
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.linalg import copy, scaled
from d2dsim.numerics.rounding import EXACT, round_matrix
from d2dsim.protocols.fplinq.matcher import Matcher
from d2dsim.protocols.fplinq.plan import Plan, V
from d2dsim.radio.interference import Workspace, gather, sizes
from d2dsim.sim.interface import NO_LINK, Node, Process, Step


class Receiver:
    def __init__(self, node: Node) -> None:
        setting, count = node.setting, len(node.links)
        self._node, self._plan = node, cast(Plan, node.plan)
        self._beams = node.inbox(V)
        """The V that it believes each transmitter has."""
        scratch, shape = self._plan.scratch, (setting.rx_antennas + setting.streams, setting.streams)
        self._reply, self._replies = scratch("reply", shape, complex), scratch("replies", (count, *shape), complex)
        self._rates, self._weights = scratch("rates", (count,)), np.zeros(count)
        self._positions = {NO_LINK: NO_LINK} | {link: k for k, link in enumerate(node.links.tolist())}
        gamma, y = setting.precision("gamma_bits"), setting.precision("y_bits")
        self._precision = None if gamma.bits == y.bits == EXACT else (gamma.bits, *y)
        self._kernel = self._plan.pinned(_measure_and_encode)

    def negotiate(self) -> Process[None]:
        node, plan, matcher = self._node, self._plan, self._plan.matcher
        link = node.links.item(0) if len(node.links) else NO_LINK
        self._take_in_pilots()
        if plan.warm:
            yield node.receive(plan.warm)
        if matcher:
            link = yield from self._second_matching(matcher, plan.schedule)

        for this in plan.rounds:
            self._send_reply(this.reply, link)
            if matcher:
                yield from matcher.first_at_receiver(node, this.first)
            yield node.receive(this.beam)
            if matcher:
                link = yield from self._second_matching(matcher, this.second)

        if plan.closing:
            self._send_reply(plan.closing, link)
        node.listen(link)

    def _take_in_pilots(self) -> None:
        """Until it hears otherwise, it takes every transmitter to be at the cold start."""
        node, setting, view = self._node, self._node.setting, self._beams.beam
        row, self._weights[:] = node.channel, node.weights
        made = self._rates, self._replies, self._reply
        self._given = row, view, node.partners, self._weights, self._plan.work, self._precision, *made
        view[:] = start_on(row.take(node.partners, 0), node.partners, len(view), setting.streams)
        if self._plan.idle is not None:
            view[self._plan.idle] = 0.0
        if (neighbours := node.neighbours) is not None:
            view[~neighbours] = 0.0

    def _second_matching(self, matcher: Matcher, steps: Any) -> Process[int]:
        self._kernel.call(*self._given, NO_LINK)
        values = weighted_rates(self._weights, self._rates)
        link = yield from matcher.second_at_receiver(self._node, steps, values, self._beams)
        if self._node.setting.control.timing == "in_slot":
            self._node.listen(link)
        return link

    def _send_reply(self, step: Step, link: int) -> None:
        if self._kernel.call(*self._given, self._positions[link]):
            self._node.broadcast(step, reply=self._reply, weights=self._weights)
        else:
            self._node.broadcast(step)


@kernel
def _measure_and_encode(
    row: Complexes,
    view: Complexes,
    own: Ints,
    weights: Floats,
    work: Workspace,
    precision: tuple[int, int, int] | None,
    rates: Floats,
    replies: Complexes,
    message: Complexes,
    position: int,
) -> bool:
    """The receiver step, with the reply for one link as its recipients will read it. Returns whether there is one."""
    antennas, tx_antennas, streams = sizes(work)
    receiver_step(row, view, gather(view, tx_antennas, True, work), own, weights, work, rates, replies)
    if position == NO_LINK or rates[position] == 0.0:
        return False
    copy(replies[position], message, antennas + streams, streams)
    if precision is not None:  # otherwise rounding is not even compiled
        _round_reply(message[:antennas], message[antennas : antennas + streams], precision)
    return True


@inlined
def _round_reply(z: Complexes, lift: Complexes, precision: tuple[int, int, int]) -> None:
    """Y and C are what is sent, so Z = Y C is undone, they are rounded, and Z is formed again.

    Γ travels as C, the root of I + Γ, which has as many real numbers and stays a root when rounded.
    """
    antennas, streams = z.shape
    for a in range(antennas):
        for s in range(streams - 1, -1, -1):
            for t in range(s + 1, streams):
                z[a, s] -= z[a, t] * lift[t, s]
            z[a, s] = scaled(z[a, s], 1 / lift[s, s].real)
    round_matrix(lift, precision[0], precision[2])
    round_matrix(z, precision[1], precision[2])
    for s in range(streams):
        lift[s, s] = max(1.0, lift[s, s].real)
    for a in range(antennas):
        for s in range(streams):
            z[a, s] *= lift[s, s]
            for t in range(s + 1, streams):
                z[a, s] += z[a, t] * lift[t, s]
