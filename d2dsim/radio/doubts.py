"""What is doubtful about a world, but not wrong enough to refuse."""

import math

import numpy as np

from d2dsim.network.degrees import looks_like_degrees
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Bools
from d2dsim.radio.pathloss import NEAREST_M, TR_37885, antenna_places
from d2dsim.radio.recorded import Recording
from d2dsim.radio.world import World
from d2dsim.scenario.unused import unused_settings

_MOST_NAMED = 5


def warnings(world: World) -> list[str]:
    found = unused_settings(world.scenario) + world.trace_warnings
    channel = world.scenario.channel
    if channel.path_loss in TR_37885 and channel.shadowing_db == type(channel)().shadowing_db and not channel.file:
        usual = f"{channel.path_loss} goes with {TR_37885[channel.path_loss][3]} dB"
        found.append(f"channel.shadowing_db is at its default of {channel.shadowing_db:g} dB, and {usual}.")
    if world.recording:
        found += _of_channel_file(world, world.recording)
    if world.is_own_network and world.network.has_places and world.scenario.mobility.model != "trace":
        found += _of_places(world)
    return found


def _of_channel_file(world: World, recording: Recording) -> list[str]:
    radio, found = world.scenario.radio, []
    gains = world.channel(0).direct * (radio.noise_w / radio.max_power_w / math.prod(world.shape[2:]))
    if np.median(gains) > 0.01:
        found.append(
            "The links in channel.file lose under 20 dB, yet [radio] applies its power and noise to"
            " them. Was the channel normalised (Sionna's normalize=True), or is it a loss and not a gain?"
        )
    elif recording.values in ("db", "loss_db") and (zeros := (recording.at(0) == 1).sum()):
        found.append(f"channel.file has 0 dB, which is no loss at all, on {zeros} of its paths; {recording.advice}.")
    if not gains.all():
        found.append(f"There is no path in the first slot of channel.file for {_named(world.network, gains == 0)}.")
    return found


def _of_places(world: World) -> list[str]:
    network, question = world.network, "Are the positions in degrees or kilometres, and not metres?"
    if world.recording:
        is_doubtful = looks_like_degrees(network.places[:, :2], network.ends)
        return [f"Every link has a distance_m of a few centimetres at most. {question}"] if is_doubtful else []
    if 0 < np.ptp(network.places[:, :2], axis=0).max() < NEAREST_M:
        return [f"All nodes stand within {NEAREST_M:g} m along the ground. {question}"]
    tx, rx = antenna_places(world.scenario, network)[network.ends.T]
    if (is_short := np.linalg.norm(tx - rx, axis=1) < NEAREST_M).any():
        return [f"Path loss counts a shorter path as {NEAREST_M:g} m, and does so for {_named(network, is_short)}."]
    return []


def _named(network: Network, is_meant: Bools) -> str:
    links = np.flatnonzero(is_meant)
    named = ["{} ({} to {})".format(k, *(network.names[n] for n in network.ends[k])) for k in links[:_MOST_NAMED]]
    more = f" and {len(links) - _MOST_NAMED} more" if len(links) > _MOST_NAMED else ""
    return f"link{'s' * (len(links) > 1)} {', '.join(named)}{more}"
