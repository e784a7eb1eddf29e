"""Where the nodes stand: the paper's two layouts."""

import math

import networkx as nx
import numpy as np

from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Complexes
from d2dsim.numerics.streams import Concern, Streams
from d2dsim.scenario import Scenario
from d2dsim.scenario.physical import NetworkSettings


def paired_network(pairs: int) -> Network:
    """Transmitter k sends to receiver k, and nobody's place is known."""
    return Network.from_graph(nx.Graph((("tx", k), ("rx", k)) for k in range(pairs)))


def generated_network(scenario: Scenario) -> Network:
    """Section VI of the paper. A flexible layout holds the fixed one of the same seed as its first links."""
    settings, rng = scenario.network, Streams(scenario.seed, scenario.drop).of(Concern.LAYOUT)
    pairs = settings.pairs
    tx = np.asarray(settings.side_m * (rng.random(pairs) + 1j * rng.random(pairs)), complex)
    rx = _around(tx, settings, rng)
    links = [(k, k) for k in range(pairs)]
    if settings.association == "flexible":
        tx = np.concatenate([tx, _around(rx, settings, rng), _around(rx, settings, rng)])
        links = [(i, i % pairs) for i in range(len(tx))]
        for i in np.sort(rng.choice(len(tx), pairs, replace=False)).tolist():
            distances = abs(rx - tx[i])
            distances[i % pairs] = np.inf
            links.append((i, int(distances.argmin())))

    graph: nx.Graph[tuple[str, int]] = nx.Graph()
    for role, points in (("tx", tx), ("rx", rx)):
        graph.add_nodes_from(((role, k), {"x_m": z.real, "y_m": z.imag}) for k, z in enumerate(points))
    graph.add_edges_from((("tx", i), ("rx", j), {"link": k}) for k, (i, j) in enumerate(links))
    return Network.from_graph(graph)


def _around(centres: Complexes, settings: NetworkSettings, rng: np.random.Generator) -> Complexes:
    """A point for each centre, uniform in distance and angle, and redrawn until it is inside the square."""
    farthest = min(settings.max_distance_m, settings.side_m * math.sqrt(2))
    points, pending = centres.copy(), np.arange(len(centres))
    while len(pending):
        distances = rng.uniform(settings.min_distance_m, farthest, len(pending))
        points[pending] = centres[pending] + distances * np.exp(2j * np.pi * rng.random(len(pending)))
        x, y = points[pending].real, points[pending].imag
        pending = pending[(np.minimum(x, y) < 0) | (np.maximum(x, y) > settings.side_m)]
    return points
