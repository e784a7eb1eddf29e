"""Centralized control: channel reports go up, any scheduler runs on them, and grants come down.

One report and its grants are a *cycle*. With pipelined timing, cycles overlap.
"""

import math

import numpy as np

from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.radio.channel import Channel, powers
from d2dsim.sim.control.air import Air
from d2dsim.sim.control.ledger import Kind
from d2dsim.sim.control.mail import Mail, Step
from d2dsim.sim.control.rounding import round_each
from d2dsim.sim.control.sizes import Sizes, strongest
from d2dsim.sim.medium import NO_LINK, Medium, within_limit
from d2dsim.sim.plane import Plane, Setting
from d2dsim.sim.state import Stateful
from d2dsim.sim.time import LAST, NEVER, Alarm, Bell, Story

# A grant is V above two more rows, whose first entries are these
_LINK_PLUS_ONE, _RATE = -2, -1


class CentralizedPlane(Plane):
    SAVED = ("radios", "ledger", "air", "reports", "grants", "entity")

    def __init__(self, setting: Setting, medium: Medium) -> None:
        super().__init__(setting, medium)
        links, (receivers, transmitters, rx_antennas, tx_antennas) = setting.links, setting.shape
        self.air, self.sizes = Air(setting, self.ledger), Sizes(setting)
        nodes = np.arange(setting.nodes)
        report = transmitters * rx_antennas * tx_antennas + links.by_rx.most_links(), 1
        self.reports = Mail(self.air, Kind.REPORT, nodes[transmitters:-1], nodes[-1:], None, report)
        # Each transmitter has its own grant, which the receivers linked to it hear as well.
        routes = np.column_stack(
            [np.r_[nodes[:transmitters], links.tx], np.r_[nodes[:transmitters], transmitters + links.rx]]
        )
        grant = tx_antennas + 2, setting.streams
        self.grants = Mail(self.air, Kind.GRANT, np.full(transmitters, nodes[-1]), nodes[:-1], routes, grant)

        report_sizes = [self.sizes.report(count) for count in self.sizes.rx_links]
        grant_sizes = [self.sizes.grant(count) for count in self.sizes.tx_links]
        overlap = not self.air.is_in_slot  # then each may queue behind the other
        self.report_time = self.air.allowance(report_sizes + grant_sizes * overlap)
        self.grant_time = self.air.allowance(grant_sizes + report_sizes * overlap)
        self._least_airtime = sum(map(self.air.airtime, report_sizes + [self.sizes.header] * transmitters))

        self._slot_opens, self._data_starts = Bell(setting.env), Bell(setting.env)
        self.entity = SchedulerEntity(self)
        for i in range(transmitters):
            setting.env.process(self._transmitter(i))
        for j in range(receivers):
            setting.env.process(self._receiver(j))
        if not self.air.is_in_slot:
            setting.env.process(self.entity.serve_forever())

    def report_step(self, cycle: int) -> Step:
        opens = cycle * self.air.period + self.air.pilot_time
        return Step(2 * cycle, min(opens + self.report_time, self.air.closes))

    def open_slot(self, slot: int, weights: Floats) -> Story[int]:
        env = self.setting.env
        data_starts = opens = env.now
        cycle, phase = divmod(slot, self.setting.scenario.control.report_period_slots)
        if phase == 0:
            data_starts = self.air.sound_pilots(opens)
            yield Alarm(env).set(data_starts, LAST)
            self._slot_opens.ring((self.report_step(cycle), self.medium.measure(False), weights))
            if self.air.is_in_slot:
                data_starts = yield env.process(self.entity.serve(cycle))
        else:
            self._slot_opens.ring(None)
        yield Alarm(env).set(data_starts, LAST)
        self._data_starts.ring()
        yield Alarm(env).set(data_starts, LAST)
        return data_starts - opens

    def _receiver(self, j: int) -> Story[None]:
        links, me = self.setting.links, self.setting.links.transmitters + j
        own_links, own = links.by_rx.of(j)
        neighbours, inbox, stamps = (self.air.settings.neighbours, self.grants.inbox(me), self.grants.stamps(me))
        while True:
            if pilots := (yield self._slot_opens.next):
                step, estimate, weights = pilots
                row = estimate[j]
                if neighbours is not None:
                    row[~strongest(powers(row), own, neighbours)] = 0.0
                round_each(row, *self.sizes.channel)
                report = np.concatenate([row.reshape(-1, 1), self.sizes.weight.each(weights[own_links])])
                self.reports.post(j, step, report, self.sizes.report(len(own)))

            yield self._data_starts.next
            if not links.is_fixed:  # it listens on the link of the newest grant that names one of its own
                self.grants.read(me)
                mine = np.flatnonzero(inbox[:, _LINK_PLUS_ONE, 0].real - 1 == own_links)
                self.radios.listens[j] = own_links[mine[stamps[mine].argmax()]] if len(mine) else NO_LINK

    def _transmitter(self, i: int) -> Story[None]:
        (grant,) = self.grants.inbox(i)
        while True:
            yield self._data_starts.next
            self.grants.read(i)
            self.radios.send(i, int(grant[_LINK_PLUS_ONE, 0].real) - 1, grant[:_LINK_PLUS_ONE], grant[_RATE, 0].real)

    def warnings(self) -> list[str]:
        found = self.air.warnings(self.report_time + self.air.compute + self.grant_time, "A report with its grants")
        if self._least_airtime > self.air.period and not self.air.is_in_slot:
            found.append(
                f"The control queue can never drain: one cycle takes {self._least_airtime / 1e6:g} ms to send, and"
                f" one starts every {self.air.period / 1e6:g} ms. Raise control.bit_rate_mbps or"
                " control.report_period_slots, or send fewer bits."
            )
        return found


class SchedulerEntity(Stateful):
    """It knows only the reports that have reached it. A receiver that it has never heard gets no weight."""

    SAVED = ("cycle", "busy_until", "grants", "previous")

    def __init__(self, plane: CentralizedPlane) -> None:
        self._plane, self._setting = plane, plane.setting
        self.cycle, self.busy_until = 0, NEVER
        self.grants = np.zeros_like(plane.grants.payloads[0])
        self.previous: Complexes | None = None

    def serve_forever(self) -> Story[None]:
        """When it is slower than the reports, it skips to the newest."""
        while True:
            yield from self.serve(self.cycle)
            self._plane.reports.read(0)
            self.cycle = max(self.cycle + 1, int(self._plane.reports.stamps(0).max()) // 2)

    def serve(self, cycle: int) -> Story[int]:
        """One cycle. Returns when its signalling is over."""
        plane, env, air = self._plane, self._setting.env, self._plane.air
        reports = plane.report_step(cycle)
        if self.busy_until == NEVER:  # otherwise a checkpoint fell while it was computing
            yield plane.reports.wait(0, reports)
            plane.reports.read(0)
            self._decide(cycle * air.settings.report_period_slots)
            self.busy_until = env.now + air.compute
        if self.busy_until > air.closes:
            self.busy_until = NEVER
            return air.closes
        yield Alarm(env).set(self.busy_until, (reports.stamp + 1) * self._setting.nodes)
        step, self.busy_until = Step(reports.stamp + 1, self.busy_until + plane.grant_time), NEVER
        for i, grant in enumerate(self.grants):
            is_on = grant[_LINK_PLUS_ONE, 0] != 0
            plane.grants.post(
                i, step, grant, plane.sizes.grant(plane.sizes.tx_links[i]) if is_on else plane.sizes.header
            )
        return max(min(plane.grants.last_arrival(step), step.deadline, air.closes), air.busy_until)

    def _decide(self, slot: int) -> None:
        links, shape, sizes = self._setting.links, self._setting.shape, self._plane.sizes
        settings = self._plane.air.settings
        reports, entries = self._plane.reports.inbox(0)[:, :, 0], shape[1] * shape[2] * shape[3]
        believed = Channel(np.ascontiguousarray(reports[:, :entries]).reshape(shape), links)
        weights = reports[links.rx, entries + links.by_rx.ranks()].real.copy()
        decision = self._setting.decide(believed, weights, self.previous, slot)
        self.previous = decision.beamformers

        active = np.flatnonzero(decision.active)
        beams = decision.beamformers.copy()
        round_each(beams, *sizes.v)
        self.grants[:] = 0.0
        self.grants[:, :_LINK_PLUS_ONE] = beams
        self.grants[links.tx[active], _LINK_PLUS_ONE, 0] = active + 1
        if settings.rate_model == "outage":  # from the beams as their transmitters will send them
            rates = believed.rates(within_limit(beams), decision.active)[active] * (1 - settings.backoff)
            self.grants[links.tx[active], _RATE, 0] = [sizes.weight.towards(math.floor, rate) for rate in rates]
