"""Matchings solved by the scheduler entity. It sees matching weights, and nothing of the channel."""

import numpy as np

from d2dsim.fp.matching import MATCHERS
from d2dsim.numerics.arrays import Floats
from d2dsim.sim.interface import NO_LINK, Inbox, Link, Message, Node, Number, Process, Step, Timetable

_VALUES = {"values": Number(per="link", bits="weight_bits")}
_LINKS = {"links": Link(per="transmitter")}
LAMBDA = Message("lambda", sender="transmitter", to="scheduler", fields=_VALUES)
CHOICE = Message("choice", sender="scheduler", to="transmitters", fields=_LINKS)
RATES = Message("rates", sender="receiver", to="scheduler", fields=_VALUES)
SCHEDULE = Message("schedule", sender="scheduler", to="everyone", fields=_LINKS)

Steps = tuple[Step, Step]  # the weights go up, and the matching comes down


def scheduler_entity(node: Node) -> Process[None]:
    if isinstance(node.plan.matcher, EntityMatcher):
        yield from _match(node, node.plan.schedule)
        for this in node.plan.rounds:
            yield from _match(node, this.first)
            yield from _match(node, this.second)


def _match(node: Node, steps: Steps) -> Process[None]:
    setting, links = node.setting, node.setting.links
    weights = yield node.receive(steps[0])
    chosen = np.flatnonzero(MATCHERS[setting.scenario.scheduler.matching](links, weights.mine("values")))
    schedule = np.full(links.transmitters, NO_LINK)
    schedule[links.tx[chosen]] = chosen
    yield node.sleep(setting.compute_ns)
    node.broadcast(steps[1], links=schedule)


class EntityMatcher:
    """See `Matcher`."""

    def plan_first(self, timetable: Timetable) -> Steps:
        return timetable.add(LAMBDA), timetable.add(CHOICE, timetable.setting.compute_ns + timetable.allowance(CHOICE))

    def plan_second(self, timetable: Timetable) -> Steps:
        answer_time = timetable.setting.compute_ns + timetable.allowance(SCHEDULE)
        return timetable.add(RATES), timetable.add(SCHEDULE, answer_time)

    def first_at_transmitter(self, node: Node, steps: Steps, lambdas: Floats) -> Process[int]:
        node.broadcast(steps[0], values=lambdas)
        return int((yield node.receive(steps[1])).links[0, node.index])

    def first_at_receiver(self, node: Node, steps: Steps) -> Process[None]:
        yield from ()

    def second_at_transmitter(self, node: Node, steps: Steps) -> Process[int]:
        return int((yield node.receive(steps[1])).links[0, node.index])

    def second_at_receiver(self, node: Node, steps: Steps, values: Floats, beams: Inbox) -> Process[int]:
        node.broadcast(steps[0], values=values)
        schedule = yield node.receive(steps[1])
        beams.overrule(schedule.links[0] == NO_LINK, schedule.stamps)
        mine: list[int] = node.links[schedule.links[0, node.partners] == node.links].tolist()
        return mine[0] if mine else NO_LINK
