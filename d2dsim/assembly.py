"""Putting a scenario's parts together: its world, its scheduler or protocol, and the engine."""

from collections.abc import Callable
from typing import Any

from d2dsim.errors import InputError
from d2dsim.network.graph import Network
from d2dsim.radio.world import Blueprint, World
from d2dsim.results.writer import RunWriter
from d2dsim.scenario import Scenario
from d2dsim.schedulers import registry
from d2dsim.sim import checks
from d2dsim.sim.simulation import Simulation


def assemble(scenario: Scenario, function: Callable[..., Any] | None, network: Network | None) -> Simulation:
    """Everything that can refuse the scenario, before any file is written."""
    name = scenario.scheduler.name
    try:
        scheduler = registry.find(function or name, RunWriter.scheduler_home(scenario))
    except InputError as error:
        raise error.within("scheduler.name") from error.__cause__
    checks.require_servable(scenario, scheduler)
    blueprint = Blueprint(scenario, network)
    checks.require_memory(blueprint)
    world = World(blueprint)
    try:
        streams = scheduler.streams_for(name, world.network.links, world.shape[2:], scenario.scheduler.streams)
    except InputError as error:
        raise error.within("scheduler") from None
    return Simulation(world, scheduler, streams)
