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
        self._replies = node.inbox(GAMMA_Y)
        """The newest that it has from each receiver."""
        self._positions = {link: k for k, link in enumerate(node.links.tolist())}
        self._ranks = setting.links.by_rx.ranks()[node.links]
        self._column, (self._weights, self._lambdas) = column_room(setting.shape, 1)[0], np.zeros((2, count))
        self._beam = np.zeros((setting.tx_antennas, setting.streams), complex)
        self._tentative = np.zeros((count, *self._beam.shape), complex)
        self._kernel = self._plan.pinned(_propose)
        self._settled: tuple[int, Complexes] | None = None
        """Its link and beam after the last whole round."""

    def negotiate(self) -> Process[None]:
        node, plan, matcher = self._node, self._plan, self._plan.matcher
        link, opened = int(node.links[0]) if len(node.links) else NO_LINK, node.stamp(plan.opens)
        self._take_in_pilots()
        self._settled = None if matcher else (link, self._beam)
        if plan.warm:
            self._announce(plan.warm)
        if matcher:
            link = yield from matcher.second_at_transmitter(node, plan.schedule)
            self._settled = link, self._beam.copy()

        for this in plan.rounds:
            replies = yield node.receive(this.reply)
            self._propose()
            if matcher:
                chosen = yield from matcher.first_at_transmitter(node, this.first, self._lambdas)
                self._beam[:] = 0.0 if chosen == NO_LINK else self._tentative[self._positions[chosen]]
            elif link != NO_LINK and replies.stamps[node.partners[0]] > opened:
                self._beam[:] = self._tentative[0]  # until its own receiver has spoken, it keeps its start
            self._announce(this.beam)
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
        self._paths = channel[node.partners]
        start = start_on(self._paths, np.zeros_like(node.links), 1, node.setting.streams)
        if not (len(node.links) or self._plan.matcher):
            self._beam[:] = 0.0
        elif scheduler.warm_start and node.negotiation:
            self._beam[:] = warm_start(node.beam[None], start, scheduler.warm_floor_db)[0]
        else:
            self._beam[:] = start[0]

    def _propose(self) -> None:
        given = self._column, self._replies.reply, self._replies.weights, self._node.partners, self._ranks
        self._kernel.call(*given, self._plan.work, self._weights, self._tentative, self._lambdas)

    def _announce(self, step: Step) -> None:
        if self._beam[0, 0] or self._beam.any():
            self._node.broadcast(step, beam=self._beam)
        else:
            self._node.broadcast(step)

    def _commit(self) -> None:
        """Set the radio for data."""
        if self._settled is None:
            return
        (link, beam), node = self._settled, self._node
        path = self._paths[self._positions[link]] if link != NO_LINK else None
        if path is None or not is_audible(float(np.vdot(beam, beam).real), float(np.vdot(path, path).real)):
            node.transmit(0.0, NO_LINK)
        else:
            node.transmit(within_limit(beam), link, **self._belief(link))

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


@kernel
def _propose(
    column: Floats,
    replies: Complexes,
    sent_weights: Floats,
    own: Ints,
    ranks: Ints,
    work: Workspace,
    weights: Floats,
    tentative: Complexes,
    lambdas: Floats,
) -> None:
    """The transmitter step, on the weights that came with the replies."""
    for k in range(len(own)):
        weights[k] = sent_weights[own[k], ranks[k]]
    gather(replies, sizes(work)[0], False, work)
    transmitter_step(column, replies, own, weights, work, tentative, lambdas)
