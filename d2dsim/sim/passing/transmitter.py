"""A transmitter. It knows its column of the channel, and the messages that reach it."""

import math

import numpy as np

from d2dsim.fp.start import warm_start
from d2dsim.fp.transmitter import transmitter_step
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import kernel
from d2dsim.numerics.linalg import copy
from d2dsim.radio.channel import is_audible
from d2dsim.radio.interference import Workspace, gather, sizes
from d2dsim.sim.control.mail import Step
from d2dsim.sim.control.rounding import round_matrix
from d2dsim.sim.control.sizes import strongest
from d2dsim.sim.medium import NO_LINK
from d2dsim.sim.passing.protocol import NONE, Commons, Matcher, Negotiation
from d2dsim.sim.time import Story


class Transmitter:
    def __init__(self, i: int, commons: Commons, matcher: Matcher | None, work: Workspace, ranks: Ints) -> None:
        """`ranks` [link] is the position of each link among those of its receiver."""
        self._i, self._commons, self._matcher, self._work = i, commons, matcher, work
        self._links, self._partners = commons.setting.links.by_tx.of(i)
        self._view = commons.replies.inbox(i)
        """The newest reply that it has from each receiver."""
        self._step, self._encode = commons.pinned(_propose), commons.pinned(_encode)
        self._stamps = commons.replies.stamps(i)
        count, (_, _, rx_antennas, antennas), streams = (
            len(self._links),
            commons.setting.shape,
            commons.setting.streams,
        )
        self._weight_rows = rx_antennas + streams + ranks[self._links]
        self._weights, self._merits = np.zeros((2, count))
        self._tentative = np.zeros((count, antennas, streams), complex)
        self._beam, self._message = np.zeros((2, antennas, streams), complex)
        self._bits, self._precision = (commons.sizes.header, commons.sizes.beam), tuple(commons.sizes.v)
        self._settled: tuple[int, Complexes] | None = None
        """Its link and beam after the last whole round."""

    def negotiate(self, plan: Negotiation) -> Story[None]:
        i, replies, matcher = self._i, self._commons.replies, self._matcher
        link = 0 if len(self._links) else NONE
        self._settled = None if matcher else (link, self._beam)
        if plan.warm:
            self._announce(plan.warm)
        if matcher:
            link = yield from matcher.second_at_transmitter(i, plan.schedule)
            self._settled = link, self._beam.copy()

        for this in plan.rounds:
            yield replies.wait(i, this.reply)
            replies.read(i)
            self._propose()
            if matcher:
                chosen = yield from matcher.first_at_transmitter(i, this.first, self._merits)
                self._beam[:] = 0.0 if chosen == NONE else self._tentative[chosen]
            elif link != NONE and self._stamps[self._partners[0]] > plan.opens.stamp:
                self._beam[:] = self._tentative[0]  # until its own receiver has spoken, it keeps its start
            self._announce(this.beam)
            if matcher:
                link = yield from matcher.second_at_transmitter(i, this.second)
                self._settled = link, self._beam.copy()

        if plan.closing:
            yield replies.wait(i, plan.closing)
        self.commit()

    def commit(self) -> None:
        """Set the radio for data. It does so at the end of a negotiation, or when the window closes on one."""
        if self._settled is None:
            return
        (link, beam), commons = self._settled, self._commons
        if link == NONE or not is_audible(float(np.vdot(beam, beam).real), self._gains[self._partners[link]]):
            commons.radios.send(self._i, NO_LINK, beam, 0.0)
            return
        believed = 0.0
        if commons.air.settings.rate_model == "outage":
            commons.replies.read(self._i)
            streams = beam.shape[1]
            lift = self._view[self._partners[link], commons.setting.shape[2] :][:streams]
            slack = commons.sizes.gamma.step(abs(lift.view(float)).max()) / 2  # what rounding may have added
            believed = sum(2 * math.log2(max(1.0, entry - slack)) for entry in lift.diagonal().real)
        commons.radios.send(self._i, self._links[link], beam, believed * (1 - commons.air.settings.backoff))

    def prepare(self, column: Floats, gains: Floats, is_first: bool) -> None:
        """Take in the pilots, and choose the starting beam."""
        commons, scheduler = self._commons, self._commons.setting.scenario.scheduler
        self._column, self._gains = column, gains
        if scheduler.warm_start and not is_first and commons.start[self._i].any():
            self._beam[:] = warm_start(commons.radios.beams[self._i][None], scheduler.warm_floor_db)[0]
        else:
            self._beam[:] = commons.start[self._i]
        if (neighbours := commons.air.settings.neighbours) is not None:
            commons.replies.listen_to(self._i, strongest(gains, self._partners, neighbours))

    def _propose(self) -> None:
        given = self._column, self._view, self._partners, self._weight_rows, self._work
        self._step.call(*given, self._weights, self._tentative, self._merits)

    def _announce(self, step: Step) -> None:
        is_on = self._encode.call(self._beam, self._precision, self._message)
        self._commons.beams.post(self._i, step, self._message, self._bits[is_on])


@kernel
def _propose(
    column: Floats,
    view: Complexes,
    own: Ints,
    weight_rows: Ints,
    work: Workspace,
    weights: Floats,
    tentative: Complexes,
    merits: Floats,
) -> None:
    """The transmitter step, on the weights that came with the replies."""
    for k in range(len(own)):
        weights[k] = view[own[k], weight_rows[k], 0].real
    gather(view, sizes(work)[0], False, work)
    transmitter_step(column, view, own, weights, work, tentative, merits)


@kernel
def _encode(beam: Complexes, precision: tuple[int, ...], message: Complexes) -> bool:
    """V as its recipients will read it. Returns whether it is on."""
    copy(beam, message, beam.shape[0], beam.shape[1])
    round_matrix(message, precision[0], precision[1])
    for entry in beam.flat:  # noqa: SIM110
        if entry != 0:
            return True
    return False
