"""Path loss and shadowing: the mean power gain of every path."""

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.files.table import listed
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Floats
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.scenario import Scenario

_LIGHT_M_PER_S = 299_792_458.0
NEAREST_M = 1.0
"""The models do not hold in the near field, so a shorter path counts as this long."""

# dB above the breakpoint loss, and dB a decade before the breakpoint; beyond it all lose 40
_ITU_1411 = {"itu1411": (6, 20), "itu1411_lower": (0, 20), "itu1411_upper": (20, 25), "itu1411_mean": (10, 22.5)}


def path_loss_db(scenario: Scenario, distance_m: ArrayLike, tx_height_m: ArrayLike, rx_height_m: ArrayLike) -> Floats:
    """Line-of-sight loss by ITU-R P.1411, or log-distance loss, over the distance between the antennas."""
    settings, wavelength = scenario.channel, _LIGHT_M_PER_S / (scenario.radio.carrier_ghz * 1e9)
    distance = np.maximum(distance_m, NEAREST_M)
    if settings.path_loss == "log_distance":
        reference = settings.reference_loss_db
        if reference is None:
            reference = 20 * np.log10(4 * np.pi * settings.reference_distance_m / wavelength)
        decades = np.log10(distance / settings.reference_distance_m)
        return np.asarray(reference + 10 * settings.path_loss_exponent * decades)
    heights = np.multiply(tx_height_m, rx_height_m)
    at_breakpoint = abs(20 * np.log10(wavelength**2 / (8 * np.pi * heights)))
    decades = np.log10(distance * wavelength / (4 * heights))
    offset, slope = _ITU_1411[settings.path_loss]
    return np.asarray(at_breakpoint + offset + np.where(decades <= 0, slope, 40) * decades)


def mean_gains(scenario: Scenario, network: Network) -> Floats:
    """Power gains [rx, tx] from path loss, shadowing and antenna gain. Built by rows, to save memory."""
    links, radio = network.links, scenario.radio
    places = antenna_places(scenario, network)
    tx, rx = places[: links.transmitters], places[links.transmitters :]
    rng, gains = Streams(scenario.seed, scenario.drop).of(Concern.SHADOWING), np.empty((len(rx), len(tx)))
    step = max(1, 2**17 // len(tx))
    for first in range(0, len(rx), step):
        rows = rx[first : first + step, None]
        distance = np.sqrt(sum((rows[..., k] - tx[:, k]) ** 2 for k in range(3)))
        loss = path_loss_db(scenario, distance, tx[:, 2], rows[..., 2])
        loss += scenario.channel.shadowing_db * rng.standard_normal(loss.shape)
        gains[first : first + step] = 10 ** (-loss / 10)
    gains[(links.rx, links.tx) if radio.antenna_gain_on == "links" else ...] *= 10 ** (radio.antenna_gain_db / 10)
    return gains


def network_source(scenario: Scenario) -> str:
    """What a message about the nodes should name."""
    return scenario.network.nodes_file or scenario.network.graph_file or "network"


def antenna_places(scenario: Scenario, network: Network) -> Floats:
    """[node, (x, y, height)], with the scenario's heights where the network gives none."""
    settings, source = scenario.network, network_source(scenario)
    if not network.has_places:
        found = f"found only {listed(network.attributes)}" if network.attributes else "found none"
        mend = "add them in metres (degrees and a drawing's pixels do not count), or set channel.file"
        raise InputError(f"{source}: path loss needs x_m and y_m for each node, and {found}; {mend}")
    places = network.places.copy()
    usual = np.where(np.array(network.roles) == "tx", settings.tx_height_m, settings.rx_height_m)
    places[:, 2] = np.where(np.isnan(places[:, 2]), usual, places[:, 2])
    if scenario.channel.path_loss in _ITU_1411 and places[low := places[:, 2].argmin(), 2] <= 0:
        problem = f"node {network.names[low]!r} has height {places[low, 2]:g} m, and ITU-R P.1411 needs over 0"
        mend = "give heights above the ground, or remove them to use network.tx_height_m and rx_height_m"
        raise InputError(f"{source}: {problem}; {mend}")
    seen: dict[tuple[float, ...], str] = {}
    for name, place in zip(network.names, places.tolist(), strict=True):
        if (other := seen.setdefault(tuple(place), name)) != name:
            raise InputError(f"{source}: nodes {other!r} and {name!r} stand on one spot; move one of them")
    return places
