"""Matchings solved by the scheduler entity. It sees matching weights, and nothing of the channel."""

import numpy as np

from d2dsim.fp.matching import MATCHERS
from d2dsim.numerics.arrays import Complexes, Floats, Ints
from d2dsim.sim.control.ledger import Kind
from d2dsim.sim.control.mail import Mail
from d2dsim.sim.passing.protocol import NONE, Commons, Negotiation, Steps, Timetable
from d2dsim.sim.state import Stateful
from d2dsim.sim.time import Story


class EntityMatcher(Stateful):
    """See `protocol.Matcher`. An announcement holds, for each transmitter, the position of its link plus one."""

    def __init__(self, commons: Commons) -> None:
        self._commons, self._setting = commons, commons.setting
        air, links, sizes = commons.air, commons.setting.links, commons.sizes
        me, everyone = np.array([self._setting.nodes - 1]), np.arange(self._setting.nodes - 1)
        self._merits = Mail(air, Kind.LAMBDA, commons.tx_nodes, me, None, (links.by_tx.most_links(), 1))
        self._rates = Mail(air, Kind.RATES, commons.rx_nodes, me, None, (links.by_rx.most_links(), 1))
        self._choice = Mail(air, Kind.CHOICE, me, commons.tx_nodes, None, (links.transmitters, 1))
        self._schedule = Mail(air, Kind.SCHEDULE, me, everyone, None, (links.transmitters, 1))
        self._merit_time = commons.time_for(sizes.numbers, sizes.tx_links)
        self._rate_time = commons.time_for(sizes.numbers, sizes.rx_links)
        self._answer_time = air.compute + air.allowance([sizes.matching])
        self._tx_ranks, self._rx_ranks = links.by_tx.ranks(), links.by_rx.ranks()

    def plan_first(self, timetable: Timetable) -> Steps:
        return timetable.add(self._merit_time), timetable.add(self._answer_time)

    def plan_second(self, timetable: Timetable) -> Steps:
        return timetable.add(self._rate_time), timetable.add(self._answer_time)

    def begin(self, negotiation: Negotiation) -> None:
        for mail in (self._merits, self._rates, self._choice, self._schedule):
            mail.forget(negotiation.opens.stamp)
        self._setting.env.process(self._scheduler_entity(negotiation))

    def _scheduler_entity(self, negotiation: Negotiation) -> Story[None]:
        links = self._setting.links
        yield from self._match(negotiation.schedule, self._rates, links.rx, self._rx_ranks, self._schedule)
        for this in negotiation.rounds:
            yield from self._match(this.first, self._merits, links.tx, self._tx_ranks, self._choice)
            yield from self._match(this.second, self._rates, links.rx, self._rx_ranks, self._schedule)

    def _match(self, steps: Steps, up: Mail, sender: Ints, rank: Ints, down: Mail) -> Story[None]:
        (gather, announce), setting, air = steps, self._setting, self._commons.air
        yield up.wait(0, gather)
        up.read(0)
        chosen = MATCHERS[setting.scenario.scheduler.matching](setting.links, up.inbox(0)[sender, rank, 0].real.copy())
        announcement = np.zeros((setting.links.transmitters, 1), complex)
        announcement[setting.links.tx[chosen], 0] = self._tx_ranks[chosen] + 1
        yield air.alarm(setting.env.now + air.compute, gather.stamp, setting.nodes - 1)
        down.post(0, announce, announcement, self._commons.sizes.matching)

    def first_at_transmitter(self, i: int, steps: Steps, merits: Floats) -> Story[int]:
        sizes = self._commons.sizes
        self._merits.post(i, steps[0], sizes.weight.each(merits), sizes.numbers(len(merits)))
        return int((yield from self._hear(self._choice, i, steps))[i].real) - 1

    def first_at_receiver(self, j: int, steps: Steps) -> Story[None]:
        yield from ()

    def second_at_transmitter(self, i: int, steps: Steps) -> Story[int]:
        return int((yield from self._hear(self._schedule, i, steps))[i].real) - 1

    def second_at_receiver(self, j: int, steps: Steps, values: Floats) -> Story[int]:
        commons, me = self._commons, self._setting.links.transmitters + j
        self._rates.post(j, steps[0], commons.sizes.weight.each(values), commons.sizes.numbers(len(values)))
        schedule = (yield from self._hear(self._schedule, me, steps)).real
        commons.silence(j, schedule == 0, self._schedule.stamps(me))
        links, partners = self._setting.links.by_rx.of(j)
        mine = (schedule[partners] == self._tx_ranks[links] + 1).tolist()
        return mine.index(True) if True in mine else NONE

    def _hear(self, mail: Mail, recipient: int, steps: Steps) -> Story[Complexes]:
        yield mail.wait(recipient, steps[1])
        mail.read(recipient)
        return mail.inbox(recipient)[0, :, 0]

    def warnings(self) -> list[str]:
        return []
