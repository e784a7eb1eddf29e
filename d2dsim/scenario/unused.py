"""Settings that were changed, but that other settings leave without effect."""

from d2dsim.scenario.scenario import Scenario

LAYOUT_KEYS = tuple(f"network.{key}" for key in ("pairs", "side_m", "association", "min_distance_m", "max_distance_m"))
_LOG_DISTANCE_KEYS = ("channel.path_loss_exponent", "channel.reference_distance_m", "channel.reference_loss_db")
MEAN_GAIN_KEYS: tuple[str, ...] = (
    *_LOG_DISTANCE_KEYS,
    *("channel.path_loss", "channel.shadowing_db", "network.tx_height_m", "network.rx_height_m"),
    *("radio.carrier_ghz", "radio.antenna_gain_db", "radio.antenna_gain_on"),
)


def unused_settings(scenario: Scenario) -> list[str]:
    """A sentence for each reason why some are ignored."""
    settings, defaults = scenario.flat(), Scenario().flat()
    changed = {key for key, value in settings.items() if value != defaults[key]}
    rules = [
        ("control.mode", scenario.control.mode == "ideal", [key for key in settings if key.startswith("control.")]),
        ("control.timing", scenario.control.timing != "in_slot", ["control.window_ms"]),
        ("control.rate_model", scenario.control.rate_model != "outage", ["control.backoff"]),
        ("fairness.rule", scenario.fairness.rule != "alpha", ["fairness.alpha"]),
        ("fairness.average", scenario.fairness.average != "exponential", ["fairness.memory"]),
        ("channel.fading", scenario.channel.fading != "rician", ["channel.rician_k_db"]),
        ("channel.fading", scenario.channel.fading == "none", ["channel.doppler_hz"]),
        ("channel.path_loss", scenario.channel.path_loss != "log_distance", _LOG_DISTANCE_KEYS),
    ]
    reasons = [("channel.file gives the gains", MEAN_GAIN_KEYS)] if scenario.channel.file else []
    reasons += [("your files give the network", LAYOUT_KEYS)] if scenario.files() else []
    found = []
    for reason, keys in [*reasons, *((f'{key} is "{settings[key]}"', keys) for key, holds, keys in rules if holds)]:
        if ignored := [key for key in keys if key in changed]:
            found.append(f"Ignored, since {reason}: {', '.join(ignored)}.")
            changed -= set(ignored)
    return found
