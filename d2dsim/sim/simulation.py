"""The slot clock, and everything that it drives."""

from collections.abc import Callable

import numpy as np

from d2dsim.errors import InputError
from d2dsim.radio.world import World
from d2dsim.results.metrics import Totals
from d2dsim.results.trace import SlotRecord
from d2dsim.schedulers.registry import Scheduler
from d2dsim.sim import checks, time
from d2dsim.sim.centralized import CentralizedPlane
from d2dsim.sim.fairness import Fairness
from d2dsim.sim.medium import Medium
from d2dsim.sim.passing.plane import PassingPlane
from d2dsim.sim.plane import IdealPlane, Plane, Setting
from d2dsim.sim.state import State, Stateful

_PLANES: dict[str, Callable[[Setting, Medium], Plane]] = {
    "ideal": IdealPlane,
    "centralized": CentralizedPlane,
    "message_passing": PassingPlane,
}


class Simulation(Stateful):
    SAVED = ("slot", "fairness", "plane", "rate_sum", "power_sum", "active_sum", "overhead_sum", "outages", "dry_slots")

    def __init__(self, world: World, scheduler: Scheduler, streams: int, state: State | None = None) -> None:
        """Starts at the first slot, or where `state` left off."""
        self.world, self.scheduler, self._streams = world, scheduler, streams
        self._world_warnings = checks.warnings(world)
        self._scenario, links = world.scenario, world.network.links
        self._slot_ns, control = time.from_ms(self._scenario.slot_ms), self._scenario.control
        self.slot = int(state["slot"]) if state else 0
        self._env = time.Environment(self.slot * self._slot_ns)
        self._is_ideal = control.mode == "ideal"
        self._medium = Medium(world, control.rate_model == "outage" and not self._is_ideal)
        self.fairness = Fairness(self._scenario.fairness, links)
        setting = Setting(self._env, self._scenario, links, world.shape, streams, scheduler)
        self.plane = _PLANES[control.mode](setting, self._medium)
        self.rate_sum, self.power_sum, self.active_sum = np.zeros((3, len(links)))
        self.overhead_sum, self.outages, self.dry_slots = 0.0, 0, 0
        if state:
            self.restore(state)

    def resumed(self, state: State) -> "Simulation":
        try:
            return Simulation(self.world, self.scheduler, self._streams, state)
        except KeyError as missing:
            raise InputError(f"the checkpoint lacks {missing}; restore it, or run again into a new folder") from None

    def run(self, on_slot: Callable[[SlotRecord], None]) -> None:
        """Run to the scenario's last slot. `on_slot` is called at each boundary, when all else has happened."""
        try:
            self._env.run(self._env.process(self._slot_clock(on_slot)))
        except BaseException as error:
            while type(error.__cause__) is type(error):  # SimPy raises a copy from each process that it passes
                error = error.__cause__
            raise error from error.__cause__

    def _slot_clock(self, on_slot: Callable[[SlotRecord], None]) -> time.Story[None]:
        radio, output, ledger = self._scenario.radio, self._scenario.output, self.plane.ledger
        billed, max_power_w = ledger.by_node.sum(axis=1), radio.max_power_w
        yield time.Alarm(self._env).set(0, time.LAST)
        for slot in range(self.slot, self._scenario.slots):
            ledger.is_logging = 0 <= slot - output.first_event_slot < output.event_slots and not self._is_ideal
            self._medium.advance(slot)
            weights = self.fairness.weights()
            overhead = (yield from self.plane.open_slot(slot, weights)) / self._slot_ns
            delivery = self._medium.carry(self.plane.radios)
            rates_mbps, powers_w = (
                delivery.rates * (radio.bandwidth_mhz * (1 - overhead)),
                delivery.powers * max_power_w,
            )
            yield time.Alarm(self._env).set((slot + 1) * self._slot_ns, time.LAST)

            self.fairness.update(slot, rates_mbps)
            self.slot = slot + 1
            self.rate_sum += rates_mbps
            self.power_sum += powers_w
            self.active_sum += delivery.active
            self.overhead_sum += overhead
            self.outages += delivery.outages
            self.dry_slots += overhead >= 1
            columns = {"rates_mbps": rates_mbps, "weights": weights, "powers_w": powers_w, "active": delivery.active}
            if not self._is_ideal:
                before, billed = billed, ledger.by_node.sum(axis=1)
                columns |= {"airtime_fraction": np.array(overhead), "ledger": billed - before}
            on_slot(SlotRecord(slot, columns, ledger.take_events() if ledger.is_logging else None))

    def can_pause(self) -> bool:
        """Whether, at this slot boundary, `state` is all there is."""
        return self.plane.can_pause()

    def totals(self) -> Totals:
        sums = self.rate_sum, self.power_sum, self.active_sum, self.overhead_sum, self.outages
        return Totals(self.slot, *sums, self.plane.ledger.by_node)

    def warnings(self) -> list[str]:
        found = self._world_warnings + self.plane.warnings()
        if self.dry_slots:
            found.append(
                f"Signalling left no time for data in {self.dry_slots} of {self.slot} slots."
                " Lower control.window_ms or control.pilot_us."
            )
        if self.slot and not self.rate_sum.any():
            found.append("No link delivered any data.")
        return found
