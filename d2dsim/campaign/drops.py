"""Whether the drops of a scenario can differ."""

from d2dsim.scenario import Scenario


def are_identical(scenario: Scenario) -> bool:
    """True only where nothing draws a random number. The user's own code might, so it is never known of that."""
    channel, control = scenario.channel, scenario.control
    has_own_gains = channel.file or (scenario.files() and not channel.shadowing_db)
    is_flawed = control.loss or control.jitter_ms or control.estimation_error or control.access == "random"
    has_chance = control.mode != "ideal" and is_flawed
    has_chance = has_chance or control.mode == "over_the_air" or scenario.scheduler.priority == "random"
    return bool(has_own_gains) and channel.fading == "none" and not has_chance and ":" not in scenario.scheduler.name
