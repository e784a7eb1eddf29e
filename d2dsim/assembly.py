"""Putting a scenario's parts together: its world, its scheduler or protocol, and the engine."""

from collections.abc import Callable
from functools import partial
from typing import Any

from d2dsim import migration
from d2dsim.errors import InputError
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Complexes, Floats
from d2dsim.numerics.streams import Concern
from d2dsim.protocols.centralized import centralized
from d2dsim.protocols.registry import DISTRIBUTED
from d2dsim.radio.channel import Channel
from d2dsim.radio.world import Blueprint, World
from d2dsim.results.signalling import KINDS, node_names
from d2dsim.results.writer import RunWriter
from d2dsim.scenario import Scenario
from d2dsim.schedulers import registry
from d2dsim.schedulers.problem import Decision, Problem
from d2dsim.sim import checks
from d2dsim.sim.clock import Environment
from d2dsim.sim.control import Control
from d2dsim.sim.coordinator import Coordinator
from d2dsim.sim.ideal import IdealControl
from d2dsim.sim.medium import Medium
from d2dsim.sim.protocol import Protocol
from d2dsim.sim.setting import Setting
from d2dsim.sim.simulation import Simulation
from d2dsim.sim.state import State

MAX_ROUNDS = 10_000


class Assembly:
    """Making one raises everything that can refuse the scenario, before any file is written."""

    def __init__(self, scenario: Scenario, function: Callable[..., Any] | None, network: Network | None) -> None:
        name = scenario.scheduler.name
        try:
            self.scheduler = registry.find(function or name, RunWriter.scheduler_home(scenario))
        except InputError as error:
            raise error.within("scheduler.name") from error.__cause__
        self._protocol = _distributed(scenario, self.scheduler.function)
        if self._protocol and "iterations" not in scenario.scheduler.model_fields_set:
            scenario = scenario.updated({"scheduler.iterations": self._protocol.rounds})
        blueprint = Blueprint(scenario, network)
        checks.require_memory(blueprint)
        self.world = World(blueprint)
        links, antennas = self.world.network.links, self.world.shape[2:]
        try:
            streams = self.scheduler.streams_for(name, links, antennas, scenario.scheduler.streams)
            self._setting = Setting(scenario, links, antennas[0], antennas[1], streams)
            if self._protocol:
                _require_servable(self._protocol, self._setting)
        except InputError as error:
            raise error.within("scheduler") from None
        self._first = Simulation(self.world, self._setting, self._control)

    def simulation(self, state: State | None) -> Simulation:
        """From the first slot, or from a checkpoint."""
        if not state:
            return self._first
        try:
            state = migration.upgraded(state, self._first.state(), self._setting)
            return Simulation(self.world, self._setting, self._control, state)
        except KeyError as missing:
            raise InputError(f"the checkpoint lacks {missing}; restore it, or run again into a new folder") from None

    def _control(self, env: Environment, medium: Medium) -> Control:
        if self._setting.control.mode == "ideal":
            return IdealControl(self._setting, medium, self._decide, KINDS)
        protocol = self._protocol or centralized(self._decide)
        return Coordinator(env, self._setting, medium, protocol, node_names(self.world.network), KINDS)

    def _decide(self, known: Channel, weights: Floats, previous: Complexes | None, slot: int) -> Decision:
        make_rng, settings = partial(self.world.streams.of, Concern.SCHEDULER, slot), self._setting.scenario.scheduler
        return self.scheduler.decide(Problem(known, weights, self._setting.streams, settings, previous, make_rng))


def _distributed(scenario: Scenario, own: object) -> Protocol | None:
    """The protocol by which nodes decide for themselves, if they do."""
    mode, name = scenario.control.mode, scenario.scheduler.name
    if mode in ("ideal", "centralized"):
        if isinstance(own, Protocol):
            raise InputError(f'control.mode: {name} is a protocol, which "{mode}" does not run; set "message_passing"')
        return None
    protocol = own if isinstance(own, Protocol) else DISTRIBUTED.get((mode, name))
    if protocol is None:
        able = ", ".join(known for its_mode, known in DISTRIBUTED if its_mode == mode)
        form = f"{name} has no {mode.replace('_', '-')} form, only {able} and your own d2dsim.Protocol do"
        raise InputError(f'scheduler.name: {form}; set control.mode = "centralized"')
    if scenario.scheduler.tolerance is not None:
        raise InputError(f"scheduler.tolerance: no node in {mode.replace('_', ' ')} knows the sum rate; remove it")
    if scenario.scheduler.iterations > MAX_ROUNDS:
        raise InputError(f"scheduler.iterations: a protocol runs at most {MAX_ROUNDS} rounds; lower it")
    return protocol


def _require_servable(protocol: Protocol, setting: Setting) -> None:
    is_own = not protocol.is_built_in
    if not (protocol.flexible or setting.links.is_fixed):
        mend = "declare it with flexible=True" if is_own else "use another control.mode"
        raise InputError(f"protocol {protocol.name} needs fixed association; give each node one link, or {mend}")
    if not (protocol.mimo or setting.shape[2:] == (1, 1)):
        mend = "declare it with mimo=True" if is_own else "use another control.mode"
        raise InputError(f"protocol {protocol.name} needs single antennas; use one at each end, or {mend}")
