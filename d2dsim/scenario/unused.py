"""Settings that were changed, but that other settings leave without effect."""

from d2dsim.scenario.scenario import Scenario

LAYOUT_KEYS = tuple(f"network.{key}" for key in ("pairs", "side_m", "association", "min_distance_m", "max_distance_m"))
_LOG_DISTANCE_KEYS = ("channel.path_loss_exponent", "channel.reference_distance_m", "channel.reference_loss_db")
MEAN_GAIN_KEYS: tuple[str, ...] = (
    *_LOG_DISTANCE_KEYS,
    *("channel.path_loss", "channel.shadowing_db", "network.tx_height_m", "network.rx_height_m"),
    *("radio.carrier_ghz", "radio.antenna_gain_db", "radio.antenna_gain_on", "network.wrap_around"),
)
_WALK_KEYS = tuple(f"mobility.{key}" for key in ("speed_mps", "min_speed_mps", "turn_s", "pause_s", "together"))
_TRACE_KEYS = tuple(
    f"mobility.{key}" for key in ("file", "coordinates", "start_s", "end_s", "max_gap_s", "pair_within_m")
)
_MATCHER_KEYS = ("control.matcher", "control.auction_rounds", "control.auction_slack")
_AVERAGE_KEYS = ("fairness.average", "fairness.memory", "fairness.initial_rate_mbps", "fairness.per")
_ADAPTATION_KEYS = ("modulation.target_bler", "modulation.step_db", "modulation.waterfall_db")
_OF_QUEUES = ("model", "per", "queue_packets", "deadline_ms")
_TRAFFIC_KEYS = {
    "full_buffer": ("model",),
    "poisson": (*_OF_QUEUES, "rate_mbps", "packet_bytes"),
    "periodic": (*_OF_QUEUES, "rate_mbps", "packet_bytes", "pattern_bytes"),
    "files": (*_OF_QUEUES, "rate_mbps", "file_bytes"),
    "trace": (*_OF_QUEUES, "file", "packet_bytes"),
}
_USERS = {  # how the names of the schedulers that use a key begin
    "scheduler.priority": ("flashlinq", "itlinq", "greedy_tin"),
    "scheduler.warm_floor_db": ("fplinq", "vector_fp", "bcd", "wmmse", "local_search"),
}


def _unused_by(section: str, used: tuple[str, ...], settings: dict[str, object]) -> list[str]:
    return [key for key in settings if key.startswith(f"{section}.") and key.partition(".")[2] not in used]


def has_own_network(scenario: Scenario) -> bool:
    """Whether files stand in for the generated layout."""
    return scenario.mobility.model == "trace" or bool(scenario.files().keys() - {"mobility.file", "traffic.file"})


def unused_settings(scenario: Scenario) -> list[str]:
    """A sentence for each reason why some are ignored."""
    settings, defaults = scenario.flat(), Scenario().flat()
    changed = {key for key, value in settings.items() if value != defaults[key]}
    model, name = scenario.mobility.model, scenario.scheduler.name
    rules = [
        ("control.mode", scenario.control.mode == "ideal", [key for key in settings if key.startswith("control.")]),
        ("control.timing", scenario.control.timing != "in_slot", ["control.window_ms"]),
        ("control.rate_model", scenario.control.rate_model != "outage", ["control.backoff"]),
        ("fairness.rule", scenario.fairness.rule != "alpha", ["fairness.alpha"]),
        ("fairness.average", scenario.fairness.average != "exponential", ["fairness.memory"]),
        ("channel.fading", scenario.channel.fading != "rician", ["channel.rician_k_db"]),
        ("channel.fading", scenario.channel.fading == "none", ["channel.doppler_hz"]),
        ("channel.path_loss", scenario.channel.path_loss != "log_distance", _LOG_DISTANCE_KEYS),
        ("mobility.model", model == "none", [*_WALK_KEYS, *_TRACE_KEYS, "channel.shadowing_distance_m"]),
        ("mobility.model", model == "trace", [*_WALK_KEYS, "channel.doppler_hz"]),
        ("mobility.model", model == "random_direction", [*_TRACE_KEYS, "mobility.pause_s", "channel.doppler_hz"]),
        ("mobility.model", model == "random_waypoint", [*_TRACE_KEYS, "mobility.turn_s", "channel.doppler_hz"]),
        ("channel.shadowing_db", not scenario.channel.shadowing_db, ["channel.shadowing_distance_m"]),
        ("control.mode", scenario.control.mode != "message_passing", _MATCHER_KEYS),
        ("fairness.rule", not scenario.fairness.exponent and scenario.traffic.has_queues, _AVERAGE_KEYS),
        ("traffic.model", True, _unused_by("traffic", _TRAFFIC_KEYS[scenario.traffic.model], settings)),
        ("modulation.model", scenario.modulation.has_table, ["modulation.cap_bits_per_hz"]),
        ("modulation.model", not scenario.modulation.has_table, _ADAPTATION_KEYS),
        ("scheduler.name", ":" not in name, [key for key, users in _USERS.items() if not name.startswith(users)]),
    ]
    reasons = [("channel.file gives the gains", MEAN_GAIN_KEYS)] if scenario.channel.file else []
    if not scenario.output.trace:
        reasons.append(("no trace is kept", ("output.block_slots",)))
    if has_own_network(scenario):
        needs_square = scenario.mobility.is_walk or (scenario.network.wrap_around and not scenario.channel.file)
        layout_keys = tuple(key for key in LAYOUT_KEYS if not (needs_square and key == "network.side_m"))
        reasons.append(("your files give the network", layout_keys))
    found = []
    for reason, keys in [*reasons, *((f'{key} is "{settings[key]}"', keys) for key, holds, keys in rules if holds)]:
        if ignored := [key for key in keys if key in changed]:
            found.append(f"Ignored, since {reason}: {', '.join(ignored)}.")
            changed -= set(ignored)
    return found
