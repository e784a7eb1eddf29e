"""Which link signals on which tone, where there are more links than tones."""

import numpy as np

from d2dsim.network.links import Links
from d2dsim.numerics.arrays import Floats, Ints


def tones_for(links: Links, mean_gains: Floats, tones: int) -> Ints:
    """[link]: a colouring of the densest conflict graph that has one, so that a tone is reused far away.

    Each link conflicts with those that share a node with it, and then with those most strongly coupled to it.
    """
    import networkx as nx

    if len(links) <= tones:
        return np.arange(len(links))
    coupling = mean_gains[np.ix_(links.rx, links.tx)]
    coupling = np.maximum(coupling, coupling.T)
    coupling[(links.rx[:, None] == links.rx) | (links.tx[:, None] == links.tx)] = np.inf
    np.fill_diagonal(coupling, -1.0)
    strongest = np.argsort(-coupling, axis=1, kind="stable")[:, : min(len(links) - 1, 3 * tones)].tolist()

    def colours(conflicts: int) -> Ints:
        graph = nx.from_dict_of_lists({link: others[:conflicts] for link, others in enumerate(strongest)})
        found = nx.greedy_color(graph, "largest_first")
        return np.array([found[link] for link in range(len(links))])

    low, high, best = 1, len(strongest[0]) + 1, colours(1) % tones
    while high - low > max(1, low // 8):
        if (trial := colours(middle := (low + high) // 2)).max() < tones:
            low, best = middle, trial
        else:
            high = middle
    return best
