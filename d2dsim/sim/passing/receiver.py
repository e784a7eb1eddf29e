"""A receiver. It knows its row of the channel, its links' weights, and the messages that reach it."""

import numpy as np

from d2dsim.fp.algorithm import weighted_rates
from d2dsim.fp.receiver import receiver_step
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import inlined, kernel
from d2dsim.numerics.linalg import copy, scaled
from d2dsim.radio.channel import powers
from d2dsim.radio.interference import Workspace, gather, sizes
from d2dsim.sim.control.mail import Step
from d2dsim.sim.control.rounding import EXACT, round_matrix
from d2dsim.sim.control.sizes import strongest
from d2dsim.sim.medium import NO_LINK
from d2dsim.sim.passing.protocol import NONE, Commons, Matcher, Negotiation, Steps
from d2dsim.sim.time import Story


class Receiver:
    def __init__(self, j: int, commons: Commons, matcher: Matcher | None, work: Workspace) -> None:
        self._j, self._commons, self._matcher, self._work = j, commons, matcher, work
        self._links, self._partners = commons.setting.links.by_rx.of(j)
        self._view = commons.beams.inbox(j)
        """The V that it believes each transmitter has."""
        count, sizes_, (_, _, antennas, _) = len(self._links), commons.sizes, commons.setting.shape
        self._rates = np.zeros(count)
        self._replies = np.zeros((count, antennas + commons.setting.streams, commons.setting.streams), complex)
        self._message = np.zeros_like(commons.replies.held[0])
        self._precision = sizes_.gamma.bits, sizes_.y.bits, sizes_.y.scale_bits
        self._kernel = commons.pinned(_measure_and_encode)
        self._bits = sizes_.header, sizes_.reply(count)

    def negotiate(self, plan: Negotiation) -> Story[None]:
        j, beams, matcher = self._j, self._commons.beams, self._matcher
        link = 0 if len(self._links) else NONE
        if plan.warm:
            yield beams.wait(j, plan.warm)
            beams.read(j)
        if matcher:
            link = yield from self._second_matching(matcher, plan.schedule)

        for this in plan.rounds:
            self._reply(this.reply, link)
            if matcher:
                yield from matcher.first_at_receiver(j, this.first)
            yield beams.wait(j, this.beam)
            beams.read(j)
            if matcher:
                link = yield from self._second_matching(matcher, this.second)

        if plan.closing:
            self._reply(plan.closing, link)
        self._tune(link)

    def prepare(self, row: Complexes, weights: Floats) -> None:
        """Take in the pilots. Until it hears otherwise, it takes every transmitter to be at the cold start."""
        commons = self._commons
        self._row, self._weights = row, weights
        self._view[:] = commons.start
        if (neighbours := commons.air.settings.neighbours) is not None:
            commons.beams.listen_to(self._j, strongest(powers(row), self._partners, neighbours))
        at = self._replies.shape[1]
        self._message[at : at + len(weights), :1] = commons.sizes.weight.each(weights)

    def _second_matching(self, matcher: Matcher, steps: Steps) -> Story[int]:
        self._compute(NONE)
        link = yield from matcher.second_at_receiver(self._j, steps, weighted_rates(self._weights, self._rates))
        if self._commons.air.is_in_slot:
            self._tune(link)
        return link

    def _reply(self, step: Step, link: int) -> None:
        self._commons.replies.post(self._j, step, self._message, self._bits[self._compute(link)])

    def _compute(self, link: int) -> bool:
        given = self._row, self._view, self._partners, self._weights, self._work
        return self._kernel.call(*given, self._rates, self._replies, link, self._precision, self._message)

    def _tune(self, link: int) -> None:
        self._commons.radios.listens[self._j] = NO_LINK if link == NONE else self._links[link]


@kernel
def _measure_and_encode(
    row: Complexes,
    view: Complexes,
    own: Ints,
    weights: Floats,
    work: Workspace,
    rates: Floats,
    replies: Complexes,
    link: int,
    precision: tuple[int, int, int],
    message: Complexes,
) -> bool:
    """The receiver step, with the reply for `link` as its recipients will read it. Returns whether there is one."""
    antennas, tx_antennas, streams = sizes(work)
    receiver_step(row, view, gather(view, tx_antennas, True, work), own, weights, work, rates, replies)
    if link == NONE or rates[link] == 0.0:
        for a in range(antennas + streams):
            for s in range(streams):
                message[a, s] = 0.0
        return False
    copy(replies[link], message, antennas + streams, streams)
    if precision[0] != EXACT or precision[1] != EXACT:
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
