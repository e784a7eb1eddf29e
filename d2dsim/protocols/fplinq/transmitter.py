"""A transmitter. It knows its column of the channel, and the messages that reach it."""

import math
from typing import Any, cast

import numpy as np

from d2dsim.fp.start import start_on, warm_start
from d2dsim.fp.transmitter import transmitter_step
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.numerics.jit import kernel
from d2dsim.protocols.fplinq.plan import GAMMA_Y, Plan
from d2dsim.radio.channel import is_audible, within_limit
from d2dsim.radio.curve import SHANNON
from d2dsim.radio.interference import Workspace, column_room, gather, pack_column, sizes
from d2dsim.sim.interface import NO_LINK, Node, Process, Step


class Transmitter:
    def __init__(self, node: Node) -> None:
        setting, count = node.setting, len(node.links)
        self._node, self._plan = node, cast(Plan, node.plan)
        replies = node.inbox(GAMMA_Y)  # the newest that it has from each receiver
        self._positions = {link: k for k, link in enumerate(node.links.tolist())}
        self._owners, ranks = np.zeros_like(node.links), setting.links.by_rx.ranks()[node.links]
        self._column, weights = column_room(setting.shape, 1)[0], self._plan.scratch("weights", (count,))
        self._beam = np.zeros((setting.tx_antennas, setting.streams), complex)
        self._tentative = self._plan.scratch("tentative", (count, *self._beam.shape), complex)
        self._lambdas = self._plan.scratch("lambdas", (count,))
        if self._plan.matcher:  # it then needs them after a wait
            self._tentative, self._lambdas = self._tentative.copy(), self._lambdas.copy()
        known = self._column, replies.reply, replies.weights, replies.stamps, node.partners, ranks
        made = weights, self._tentative, self._lambdas, self._beam
        self._proposal = self._plan.pinned(_propose)
        self._arrays = *known, self._plan.work, *made
        self._settled: tuple[int, Complexes] | None = None
        """Its link and beam after the last whole round."""

    def negotiate(self) -> Process[None]:
        node, plan, matcher = self._node, self._plan, self._plan.matcher
        link, given = next(iter(self._positions), NO_LINK), (*self._arrays, node.stamp(plan.opens))
        self._take_in_pilots()
        self._settled = None if matcher else (link, self._beam)
        if plan.warm:
            self._announce(plan.warm, bool(self._beam.any()))
        if matcher:
            link = yield from matcher.second_at_transmitter(node, plan.schedule)
            self._settled = link, self._beam.copy()

        for this in plan.rounds:
            yield node.receive(this.reply)
            is_on = self._proposal.call(*given)
            if matcher:
                chosen = yield from matcher.first_at_transmitter(node, this.first, self._lambdas)
                self._beam[:] = 0.0 if chosen == NO_LINK else self._tentative[self._positions[chosen]]
                is_on = chosen != NO_LINK and bool(self._beam.any())
            self._announce(this.beam, is_on)
            if matcher:
                link = yield from matcher.second_at_transmitter(node, this.second)
                self._settled = link, self._beam.copy()

        if plan.closing:
            yield node.receive(plan.closing)
        self._commit()

    def cut_short(self) -> None:
        self._commit()

    def _take_in_pilots(self) -> None:
        """And choose the starting beam."""
        node, scheduler = self._node, self._node.setting.scenario.scheduler
        pack_column(channel := node.channel, self._column)
        self._paths = channel.take(node.partners, 0)
        start = start_on(self._paths, self._owners, 1, node.setting.streams)
        if not (len(node.links) or self._plan.matcher):
            self._beam[:] = 0.0
        elif scheduler.warm_start and node.negotiation:
            self._beam[:] = warm_start(node.beam[None], start, scheduler.warm_floor_db)[0]
        else:
            self._beam[:] = start[0]

    def _announce(self, step: Step, is_on: bool) -> None:
        if is_on:
            self._node.broadcast(step, beam=self._beam)
        else:
            self._node.broadcast(step)

    def _commit(self) -> None:
        """Set the radio for data."""
        if self._settled is None:
            return
        (link, beam), node = self._settled, self._node
        power = 0.0 if link == NO_LINK else _energy(beam)
        if not (power and (is_audible(power, 1.0) or is_audible(power, _energy(self._paths[self._positions[link]])))):
            node.transmit(0.0, NO_LINK)
        else:
            node.transmit(beam if beam.size == 1 and power <= 1 else within_limit(beam), link, **self._belief(link))

    def _belief(self, link: int) -> dict[str, Any]:
        """From the last Γ of its receiver, less what rounding may have added."""
        node, setting = self._node, self._node.setting
        if not setting.needs_belief:
            return {}
        root = node.inbox(GAMMA_Y).reply[node.partners[self._positions[link]], setting.rx_antennas :]
        slack = setting.precision("gamma_bits").step(abs(root.view(float)).max()) / 2
        diagonal = np.maximum(1.0, root.diagonal().real - slack)
        if setting.curve != SHANNON:
            return {"sinr": diagonal**2 - 1}
        return {"rate": sum(2 * math.log2(entry) for entry in diagonal) * (1 - setting.control.backoff)}


def _energy(matrix: Complexes) -> float:
    entry = matrix.item(0)
    return (
        entry.real * entry.real + entry.imag * entry.imag if matrix.size == 1 else float(np.vdot(matrix, matrix).real)
    )


@kernel
def _propose(
    column: Floats,
    replies: Complexes,
    sent_weights: Floats,
    stamps: Ints,
    own: Ints,
    ranks: Ints,
    work: Workspace,
    weights: Floats,
    tentative: Complexes,
    lambdas: Floats,
    beam: Complexes,
    opened: int,
) -> bool:
    """The transmitter step, on the weights that came with the replies. Returns whether `beam` is on.

    That takes the first link's tentative V, unless its receiver has not spoken since the stamp `opened`.
    """
    for k in range(len(own)):
        weights[k] = sent_weights[own[k], ranks[k]]
    gather(replies, sizes(work)[0], False, work)
    transmitter_step(column, replies, own, weights, work, tentative, lambdas)
    is_answered, is_on = len(own) > 0 and stamps[own[0]] > opened, False
    for a in range(beam.shape[0]):
        for s in range(beam.shape[1]):
            if is_answered:
                beam[a, s] = tentative[0, a, s]
            is_on |= beam[a, s] != 0
    return is_on
