"""Centralized control: channel reports go up, any scheduler runs on them, and grants come down.

With pipelined timing a report goes out every period, however many are in flight, so negotiations overlap.
Only receivers know what was delivered. For a scheduler that observes rates, their reports carry those too.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.radio.channel import Channel, within_limit
from d2dsim.radio.sinr import rates_on, sinrs
from d2dsim.schedulers.calls import Decide, Observe
from d2dsim.schedulers.problem import Decision
from d2dsim.sim.interface import (
    NO_LINK,
    Inbox,
    Link,
    Matrix,
    Message,
    Node,
    Number,
    Process,
    Protocol,
    Setting,
    Step,
    Timetable,
)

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
    demand: Step | None  # with queues, which only transmitters see
    report: Step
    grant: Step
    steps: int


def _pick_fields(setting: Setting) -> list[str]:
    """Those of a grant that its transmitter picks its rate by."""
    if setting.scenario.modulation.has_table:
        return [f"sinr{stream}" for stream in range(setting.streams)]
    return ["rate"] * setting.needs_belief


def plan(timetable: Timetable, report: Message) -> Plan:
    setting, scenario = timetable.setting, timetable.setting.scenario
    fields = {"beam": Matrix("tx_antennas", "streams", bits="v_bits"), "link": Link()}
    picks = dict.fromkeys(_pick_fields(setting), Number(bits="weight_bits", rounding="down"))
    messages = [report, Message("grant", sender="scheduler", to="each_transmitter", fields=fields | picks)]
    if scenario.traffic.has_queues:
        names = ["backlog", "delay"] if scenario.fairness.rule == "delay" else ["backlog"]
        told = dict.fromkeys(names, Number(per="link", bits="weight_bits", rounding="up"))
        messages.insert(0, Message("demand", sender="transmitter", to="scheduler", fields=told))
    # Pipelined, each may queue behind the others. Demands and reports always go together.
    every = timetable.allowance(*messages) if setting.control.timing == "pipelined" else None
    up = timetable.allowance(*messages[:-1]) if every is None else every
    demand = timetable.add(messages[0], up) if scenario.traffic.has_queues else None
    report_step = timetable.add(report, 0 if demand else up).allowing(up)
    timetable.least += setting.compute_ns
    return Plan(demand, report_step, timetable.add(messages[-1], every), len(messages))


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
        self._node = node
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
        """Without queues, it only sends its pilots."""
        node = self._node
        if (backlog := node.backlog) is not None:
            delay = {"delay": node.demand} if node.setting.scenario.fairness.rule == "delay" else {}
            node.broadcast(node.plan.demand, **({"backlog": backlog, **delay} if backlog.any() else {}))

    def start_data(self) -> None:
        node = self._node
        grant = node.inbox(node.plan.grant)
        picks = [getattr(grant, name)[0] for name in _pick_fields(node.setting)]
        if node.setting.scenario.modulation.has_table:
            node.transmit(within_limit(grant.beam[0]), grant.link[0], sinr=picks)
        else:
            node.transmit(within_limit(grant.beam[0]), grant.link[0], rate=picks[0] if picks else None)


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
                if node.plan.demand:
                    yield node.receive(node.plan.demand.of(state["serving"]))
                yield from self._schedule((yield node.receive(node.plan.report.of(state["serving"]))))
                state["busy_until"] = node.now_ns + node.setting.compute_ns
            yield node.sleep(state["busy_until"] - node.now_ns)
            del state["busy_until"]
            self._grant(node.plan.grant.of(state["serving"]))
            newest = int(node.inbox(node.plan.report).stamps.max()) // node.plan.steps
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
        demand, backlog = self._demand()
        decision = yield from self._decide(believed, reports.mine("weights") * demand, last, slot, backlog)
        active = np.flatnonzero(decision.active)
        state["beams"], state["links"] = decision.beamformers, np.full(links.transmitters, NO_LINK)
        state["links"][links.tx[active]] = active
        if setting.needs_belief:  # from the beams as their transmitters will send them
            given = believed, within_limit(setting.precision("v_bits").rounded(decision.beamformers)), decision.active
            has_table = setting.scenario.modulation.has_table
            state["rates"] = sinrs(*given) if has_table else rates_on(setting.curve, *given) * (1 - control.backoff)

    def _demand(self) -> tuple[Floats | float, Ints | None]:
        """The factor on each link's weight, and its backlog, as they were last told."""
        node, rule = self._node, self._node.setting.scenario.fairness.rule
        if node.plan.demand is None:
            return 1.0, None
        told = node.inbox(node.plan.demand)
        backlog = told.mine("backlog")
        demand = (
            told.mine("delay") if rule == "delay" else backlog / 1e6 if rule == "max_weight" else 1.0 * (backlog > 0)
        )
        return demand, np.ceil(np.minimum(backlog, 2.0**62)).astype(np.int64)

    def _grant(self, step: Step) -> None:
        node, state = self._node, self._state
        for i in node.access_order:
            if (link := state["links"][i]) == NO_LINK:
                node.send(step, i)
            else:
                picks = (
                    zip(_pick_fields(node.setting), state["rates"][link].flat, strict=True) if "rates" in state else ()
                )
                node.send(step, i, beam=state["beams"][i], link=link, **dict(picks))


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
        tells_demand=True,
    )
