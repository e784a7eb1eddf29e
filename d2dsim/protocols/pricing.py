"""`pricing` by message passing. Every node measures its own paths, so only beams and prices travel."""

from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Complexes
from d2dsim.protocols.proposals import Proposals, position_of
from d2dsim.radio.sinr import stream_sinrs
from d2dsim.schedulers.pricing import matrix, offers
from d2dsim.sim.interface import NO_LINK, Link, Matrix, Message, Node, Number, Process, Protocol, Step, Timetable

V = Message("v", sender="transmitter", fields={"beam": Matrix("tx_antennas", "streams", bits="v_bits"), "link": Link()})
PRICE = Message(
    "price",
    sender="receiver",
    fields={
        "root": Matrix("streams", "rx_antennas", bits="y_bits"),
        "whitening": Matrix("rx_antennas", "rx_antennas", bits="gamma_bits"),
        "weights": Number(per="link", bits="weight_bits"),
    },
)
OFFER = Message("offer", sender="transmitter", to="partners", fields={"values": Number(per="link", bits="weight_bits")})
ACCEPT = Message("accept", sender="receiver", to="partners", fields={"link": Link()})


class Plan(NamedTuple):
    rounds: list[tuple[Step, ...]]
    closing: tuple[Step, ...]  # where a sender must pick its rate, it first learns the SINR of the final beams


def plan(timetable: Timetable) -> Plan:
    setting = timetable.setting
    signals, closing = (
        [V, PRICE] if setting.links.is_fixed else [V, PRICE, OFFER, ACCEPT],
        [V, PRICE] * setting.needs_belief,
    )
    rounds = timetable.repeat(signals, setting.scenario.scheduler.iterations, before=closing)
    return Plan(list(rounds), tuple(map(timetable.add, closing)))


class Transmitter:
    def __init__(self, node: Node) -> None:
        self._node = node

    def negotiate(self) -> Process[None]:
        node, self._mine = self._node, Proposals(self._node)
        for beams, prices, *matching in node.plan.rounds:
            self._announce(beams)
            heard = yield node.receive(prices)
            gains, costs = (
                zip(*(self._gain_and_cost(j) for j in node.partners), strict=True) if len(node.links) else ((), ())
            )
            offered = self._mine.offers(heard.mine("weights"), gains, costs)
            if matching:
                node.broadcast(matching[0], values=offered)
                self._mine.take((yield node.receive(matching[1])).link == node.links)
            elif heard.whitening[node.partners].any():
                self._mine.take(offered > 0)  # until its own receiver has spoken, it keeps its beam
        if node.plan.closing:
            self._announce(node.plan.closing[0])
            yield node.receive(node.plan.closing[1])
        self.cut_short()

    def cut_short(self) -> None:
        """Set the radio to the last whole round."""
        node, link, beam, sinr = self._node, self._mine.link, self._mine.beam, None
        if node.setting.needs_belief and link != NO_LINK:
            sinr = stream_sinrs(self._gain_and_cost(node.setting.links.rx[link])[0], beam)
        node.transmit(beam, link, sinr=sinr)

    def _announce(self, step: Step) -> None:
        if self._mine.link == NO_LINK:
            self._node.broadcast(step)
        else:
            self._node.broadcast(step, beam=self._mine.beam, link=self._mine.link)

    def _gain_and_cost(self, receiver: int) -> tuple[Complexes, Complexes]:
        node, prices, link = self._node, self._node.inbox(PRICE), self._mine.link
        left = offers.NONE if link == NO_LINK else node.setting.links.rx[link]
        return matrix.gain_and_cost(node.channel, prices.root, prices.whitening[receiver], receiver, left)


def receiver(node: Node) -> Process[None]:
    for beams, prices, *matching in node.plan.rounds:
        yield from _price(node, beams, prices)
        if matching:
            best = offers.best((yield node.receive(matching[0])).mine("values"))
            node.broadcast(matching[1], **({} if best == offers.NONE else {"link": node.links[best]}))
            node.listen(NO_LINK if best == offers.NONE else node.links[best])
    if node.plan.closing:
        yield from _price(node, *node.plan.closing)


def _price(node: Node, beams: Step, prices: Step) -> Process[None]:
    heard, setting, position = (yield node.receive(beams)), node.setting, position_of(node, node.link)
    is_served = position != offers.NONE and heard.link[node.partners[position]] == node.link
    sender = node.partners[position] if is_served else offers.NONE
    whitening = matrix.whitener(matrix.noise_at(node.channel, heard.beam, sender))
    root = np.zeros((setting.streams, setting.rx_antennas), complex)
    if is_served:
        signal = matrix.product(node.channel[sender], heard.beam[sender])
        root = matrix.price_root(node.weights[position], signal, whitening, setting.curve)
    node.broadcast(prices, root=root, whitening=whitening, weights=node.weights)


pricing = Protocol("pricing", transmitter=Transmitter, receiver=receiver, plan=plan, rounds=2, flexible=True, mimo=True)
