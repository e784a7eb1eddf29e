"""What the three control modes share, and the simplest of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.radio.channel import Channel
from d2dsim.scenario import Scenario
from d2dsim.schedulers.problem import Decision, Problem
from d2dsim.schedulers.registry import Scheduler
from d2dsim.sim.control.ledger import Ledger
from d2dsim.sim.medium import Medium, Radios
from d2dsim.sim.state import Stateful
from d2dsim.sim.time import LAST, Alarm, Bell, Environment, Story


@dataclass(frozen=True)
class Setting:
    """What is fixed for a run, and known to every node. It holds nothing of the channel but its shape."""

    env: Environment
    scenario: Scenario
    links: Links
    shape: tuple[int, ...]
    streams: int
    scheduler: Scheduler

    @property
    def nodes(self) -> int:
        """Transmitters are numbered first, then receivers, then the scheduler entity."""
        return self.links.transmitters + self.links.receivers + 1

    def decide(self, known: Channel, weights: Floats, previous: Complexes | None, slot: int) -> Decision:
        make_rng = partial(Streams(self.scenario.seed, self.scenario.drop).of, Concern.SCHEDULER, slot)
        return self.scheduler.decide(Problem(known, weights, self.streams, self.scenario.scheduler, previous, make_rng))


class Plane(Stateful, ABC):
    """A control plane: how weights and a channel become the settings of the radios."""

    def __init__(self, setting: Setting, medium: Medium) -> None:
        self.setting, self.medium = setting, medium
        self.radios = Radios(setting.links, setting.shape[3], setting.streams)
        self.ledger = Ledger(setting.nodes)

    @abstractmethod
    def open_slot(self, slot: int, weights: Floats) -> Story[int]:
        """Coordinate until data can start. Returns the nanoseconds of the slot that this took from data."""

    def can_pause(self) -> bool:
        """Whether, at this slot boundary, `state` is all there is."""
        return True

    def warnings(self) -> list[str]:
        """What has gone wrong so far, or is bound to, in words."""
        return []


class IdealPlane(Plane):
    """The paper's assumption: the scheduler entity knows the true channel and weights, at no cost."""

    SAVED = ("previous",)

    def __init__(self, setting: Setting, medium: Medium) -> None:
        super().__init__(setting, medium)
        self.previous: Complexes | None = None
        self._slot_opens = Bell(setting.env)
        setting.env.process(self._scheduler_entity())

    def open_slot(self, slot: int, weights: Floats) -> Story[int]:
        self._slot_opens.ring((slot, weights))
        yield Alarm(self.setting.env).set(0, LAST)
        return 0

    def _scheduler_entity(self) -> Story[None]:
        while True:
            slot, weights = yield self._slot_opens.next
            decision = self.setting.decide(self.medium.reveal(), weights, self.previous, slot)
            self.radios.follow(decision)
            self.previous = decision.beamformers
