"""Message passing as a control plane: it starts each negotiation, and says when data can follow."""

from d2dsim.numerics.arrays import Floats
from d2dsim.radio.channel import powers
from d2dsim.radio.interference import Workspace, packed_columns
from d2dsim.sim.control.air import Air
from d2dsim.sim.medium import Medium
from d2dsim.sim.passing.auction import AuctionMatcher
from d2dsim.sim.passing.entity import EntityMatcher
from d2dsim.sim.passing.protocol import Commons, Matcher, Timetable
from d2dsim.sim.passing.receiver import Receiver
from d2dsim.sim.passing.transmitter import Transmitter
from d2dsim.sim.plane import Plane, Setting
from d2dsim.sim.time import LAST, Alarm, Story

MAX_ROUNDS = 10_000


class PassingPlane(Plane):
    """Nodes ignore messages from earlier negotiations, so between two of them the mail holds no state."""

    SAVED = ("radios", "ledger", "air", "matcher", "stamp")

    def __init__(self, setting: Setting, medium: Medium) -> None:
        super().__init__(setting, medium)
        self.air = Air(setting, self.ledger)
        self._commons, links = Commons(self.air, self.radios), setting.links
        self.matcher: Matcher | None = None
        if not links.is_fixed:
            self.matcher = (AuctionMatcher if self.air.settings.matcher == "auction" else EntityMatcher)(self._commons)
        work, ranks = Workspace.fitting(setting.shape, setting.streams), links.by_rx.ranks()
        self._transmitters = [
            Transmitter(i, self._commons, self.matcher, work, ranks) for i in range(links.transmitters)
        ]
        self._receivers = [Receiver(j, self._commons, self.matcher, work) for j in range(links.receivers)]
        self.stamp = self._busy_nodes = self._finished_at = 0

    def open_slot(self, slot: int, weights: Floats) -> Story[int]:
        env, air = self.setting.env, self.air
        if self._busy_nodes or slot % air.settings.report_period_slots:
            return 0
        opens = env.now
        yield Alarm(env).set(air.sound_pilots(opens), LAST)
        self._start_negotiation(weights)
        if not air.is_in_slot:
            yield Alarm(env).set(0, LAST)
            return air.pilot_time

        yield Alarm(env).set(air.closes, LAST)
        if not self._busy_nodes:
            return max(self._finished_at, air.busy_until) - opens
        for transmitter in self._transmitters:
            transmitter.commit()
        self._busy_nodes = 0  # their alarms lie beyond the window, and so were never set
        return air.closes - opens

    def _start_negotiation(self, weights: Floats) -> None:
        """Each node gets its own slice of the pilots and of the weights, and nothing else."""
        env, commons, by_rx = self.setting.env, self._commons, self.setting.links.by_rx
        timetable, is_first = Timetable(self.stamp, env.now), self.stamp == 0
        plan = commons.plan(timetable, self.matcher, self.setting.scenario.scheduler.iterations)
        self.stamp = timetable.last.stamp + 1
        commons.beams.forget(plan.opens.stamp)
        commons.replies.forget(plan.opens.stamp)
        if self.matcher:
            self.matcher.begin(plan)

        rows, at_transmitters = self.medium.measure(False), self.medium.measure(True)
        columns, gains = packed_columns(at_transmitters), powers(at_transmitters)
        for i, transmitter in enumerate(self._transmitters):
            transmitter.prepare(columns[i], gains[:, i], is_first)
        for j, receiver in enumerate(self._receivers):
            receiver.prepare(rows[j], weights[by_rx.of(j)[0]])
        nodes: list[Transmitter | Receiver] = [*self._transmitters, *self._receivers]
        self._busy_nodes = len(nodes)
        for node in nodes:
            env.process(node.negotiate(plan)).callbacks.append(self._finish)

    def _finish(self, _: object) -> None:
        self._busy_nodes -= 1
        self._finished_at = self.setting.env.now

    def can_pause(self) -> bool:
        return not self._busy_nodes

    def warnings(self) -> list[str]:
        timetable = Timetable(0, 0)
        self._commons.plan(
            timetable, self.matcher, 1 if self.air.is_in_slot else self.setting.scenario.scheduler.iterations
        )
        found = self.air.warnings(timetable.last.deadline, "A negotiation of one round")
        return found + (self.matcher.warnings() if self.matcher else [])
