"""Centralized control: channel reports go up, any scheduler runs on them, and grants come down.

With pipelined timing a report goes out every period, however many are in flight, so negotiations overlap.
Only receivers know what was delivered. For a scheduler that observes rates, their reports carry those too.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats
from d2dsim.radio.channel import Channel, within_limit
from d2dsim.schedulers.calls import Decide, Observe
from d2dsim.schedulers.problem import Decision
from d2dsim.sim.interface import NO_LINK, Inbox, Link, Matrix, Message, Node, Number, Process, Protocol, Step, Timetable

REPORT = Message(
    "report",
    sender="receiver",
    to="scheduler",
    fields={
        "paths": Matrix("rx_antennas", "tx_antennas", per="neighbour", bits="channel_bits"),
        "weights": Number(per="link", bits="weight_bits"),
    },
)
REPORT_WITH_RATES = Message(
    "report",
    sender="receiver",
    to="scheduler",
    fields={**REPORT.fields, "delivered": Number(per="link", bits="weight_bits")},
)


class Plan(NamedTuple):
    report: Step
    grant: Step


def plan(timetable: Timetable, report: Message) -> Plan:
    control = timetable.setting.control
    fields = {"beam": Matrix("tx_antennas", "streams", bits="v_bits"), "link": Link()}
    rate = {"rate": Number(bits="weight_bits", rounding="down")} if control.rate_model == "outage" else {}
    grant = Message("grant", sender="scheduler", to="each_transmitter", fields=fields | rate)
    # Pipelined, each may queue behind the other
    both = timetable.allowance(report, grant) if control.timing == "pipelined" else None
    first = timetable.add(report, both)
    timetable.least += timetable.setting.compute_ns
    return Plan(first, timetable.add(grant, both))


class Receiver:
    def __init__(self, node: Node) -> None:
        self._node = node

    def negotiate(self, **more: Floats) -> None:
        node = self._node
        node.broadcast(node.plan.report, paths=node.channel, weights=node.weights, **more)

    def start_data(self) -> None:
        """It listens on the link of the newest grant that names one of its own."""
        node = self._node
        if not node.setting.links.is_fixed:
            grants = node.inbox(node.plan.grant)
            mine = np.flatnonzero(grants.link == node.links)
            node.listen(node.links[mine[grants.stamps[mine].argmax()]] if len(mine) else NO_LINK)


class RateReporter(Receiver):
    """It also reports the mean rate of each of its links since its last report."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        node.state.update(delivered=np.zeros(len(node.links)), slots=0)

    def negotiate(self, **more: Floats) -> None:
        state = self._node.state
        super().negotiate(delivered=state["delivered"] / max(1, state["slots"]), **more)
        state.update(delivered=np.zeros_like(state["delivered"]), slots=0)

    def end_slot(self, rates_mbps: Floats) -> None:
        self._node.state["delivered"] += rates_mbps
        self._node.state["slots"] += 1


class Transmitter:
    def __init__(self, node: Node) -> None:
        self._node = node

    def negotiate(self) -> None:
        """It only sends its pilots."""

    def start_data(self) -> None:
        node = self._node
        grant = node.inbox(node.plan.grant)
        rate = grant.rate[0] if node.setting.control.rate_model == "outage" else None
        node.transmit(within_limit(grant.beam[0]), grant.link[0], rate=rate)


class SchedulerEntity:
    """It knows only the reports that have reached it. A receiver that it has never heard gets no weight.

    A checkpoint can fall while it waits or computes, so it keeps its place in `node.state`.
    """

    def __init__(self, node: Node, decide: Decide, observe: Observe | None) -> None:
        self._node, self._state, self._decide, self._observe = node, node.state, decide, observe
        node.state["serving"] = 0

    def negotiate(self) -> Process[None]:
        """When it is slower than the reports, it skips to the newest."""
        node, state = self._node, self._state
        if node.setting.control.timing == "in_slot":
            state["serving"] = node.negotiation
        while state["serving"] <= node.negotiation:
            if "busy_until" not in state:
                yield from self._schedule((yield node.receive(node.plan.report.of(state["serving"]))))
                state["busy_until"] = node.now_ns + node.setting.compute_ns
            yield node.sleep(state["busy_until"] - node.now_ns)
            del state["busy_until"]
            self._grant(node.plan.grant.of(state["serving"]))
            newest = int(node.inbox(node.plan.report).stamps.max()) // len(node.plan)
            state["serving"] = max(state["serving"] + 1, newest)

    def cut_short(self) -> None:
        self._state.pop("busy_until", None)

    def _schedule(self, reports: Inbox) -> Process[None]:
        setting, state = self._node.setting, self._state
        links, control = setting.links, setting.control
        believed, slot = Channel(reports.paths.copy(), links), state["serving"] * control.report_period_slots
        last = Decision(state["beams"], state["links"][links.tx] == np.arange(len(links))) if "beams" in state else None
        if self._observe and slot:
            self._observe(reports.mine("delivered"))
        decision = yield from self._decide(believed, reports.mine("weights"), last, slot)
        active = np.flatnonzero(decision.active)
        state["beams"], state["links"] = decision.beamformers, np.full(links.transmitters, NO_LINK)
        state["links"][links.tx[active]] = active
        if control.rate_model == "outage":  # from the beams as their transmitters will send them
            sent = within_limit(setting.precision("v_bits").rounded(decision.beamformers))
            state["rates"] = believed.rates(sent, decision.active) * (1 - control.backoff)

    def _grant(self, step: Step) -> None:
        node, state = self._node, self._state
        for i in node.access_order:
            if (link := state["links"][i]) == NO_LINK:
                node.send(step, i)
            else:
                rate = {"rate": state["rates"][link]} if "rates" in state else {}
                node.send(step, i, beam=state["beams"][i], link=link, **rate)


def centralized(decide: Decide, observe: Observe | None) -> Protocol:
    return Protocol(
        "centralized",
        transmitter=Transmitter,
        receiver=RateReporter if observe else Receiver,
        scheduler=partial(SchedulerEntity, decide=decide, observe=observe),
        plan=partial(plan, report=REPORT_WITH_RATES if observe else REPORT),
        pilots="transmitters",
        flexible=True,
        mimo=True,
        overlapping=True,
    )
