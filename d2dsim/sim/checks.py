"""What is refused before a run starts, and what is only worth a warning."""

import math

import numpy as np

from d2dsim.machine import memory
from d2dsim.radio.fading import TAPS
from d2dsim.radio.world import Blueprint, World
from d2dsim.scenario.unused import unused_settings


def memory_needed(blueprint: Blueprint) -> float:
    """Bytes at the peak of a run, roughly. It does not depend on the number of slots."""
    scenario, (receivers, transmitters, rx_antennas, tx_antennas) = blueprint.scenario, blueprint.shape
    channel, control, antennas = scenario.channel, scenario.control, rx_antennas * tx_antennas
    per_pair = 24.0  # mean amplitudes, power gains, and a scheduler's working copy
    per_entry = 16.0 * (antennas > 1) * (1 + 8 / receivers)  # the transmitters' packed columns
    if channel.fading != "none":
        per_entry += 32 + 8 * (TAPS if channel.doppler_hz else 1) + 32 * (channel.fading == "rician")
        per_pair += 16
    if blueprint.recording:
        per_entry += 48 if antennas > 1 or blueprint.recording.slots > 1 else 8
    delay_ms = min(control.latency_ms + control.jitter_ms, scenario.slots * scenario.slot_ms)
    buffers = 1.5 * (1 + delay_ms / (scenario.slot_ms * control.report_period_slots))
    if control.mode == "centralized":
        per_entry += 16 * (5 + 2 * buffers)
    elif control.mode == "message_passing":
        per_entry += 16 * 8
        per_pair += 450 + 24 * buffers
    nodes = receivers + transmitters
    return 3e8 + receivers * transmitters * (per_pair + antennas * per_entry) + 3e3 * (nodes + blueprint.link_count)


def require_memory(blueprint: Blueprint) -> None:
    what = "network: {:,} receivers and {:,} transmitters with {}x{} antennas".format(*blueprint.shape)
    mend = 'lower network.pairs or network.antennas, or set channel.fading = "none" or channel.doppler_hz = 0'
    memory.require(memory_needed(blueprint), f"{what}: this", mend)


def warnings(world: World) -> list[str]:
    scenario, found = world.scenario, unused_settings(world.scenario)
    if scenario.channel.file:
        gains = world.channel(0).direct * (
            scenario.radio.noise_w / scenario.radio.max_power_w / math.prod(world.shape[2:])
        )
        if np.median(gains) > 0.01:
            found.append(
                "The links in channel.file lose under 20 dB, yet [radio] applies its power and noise to"
                " them. Was the channel normalised (Sionna's normalize=True), or is it a loss and not a gain?"
            )
        if not gains.all():
            found.append(f"{(gains == 0).sum()} links have no path in the first slot of channel.file.")
    return found
