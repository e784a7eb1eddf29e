"""Whether the drops of a scenario can differ."""

from d2dsim.scenario import Scenario
from d2dsim.scenario.unused import has_own_network


def are_identical(scenario: Scenario) -> bool:
    """True only where nothing draws a random number. The user's own code might, so it is never known of that."""
    channel, control = scenario.channel, scenario.control
    is_walking = scenario.mobility.is_walk and scenario.mobility.speed_mps > 0
    has_own_gains = channel.file or (has_own_network(scenario) and not channel.shadowing_db and not is_walking)
    is_flawed = control.loss or control.jitter_ms or control.estimation_error or control.access == "random"
    has_chance = control.mode != "ideal" and is_flawed
    has_chance = has_chance or control.mode == "over_the_air" or scenario.scheduler.priority == "random"
    return bool(has_own_gains) and channel.fading == "none" and not has_chance and ":" not in scenario.scheduler.name
