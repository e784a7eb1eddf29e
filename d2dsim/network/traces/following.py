"""A network whose nodes follow a trace."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from d2dsim.errors import InputError, suggest
from d2dsim.files.table import listed
from d2dsim.network import files as network_files
from d2dsim.network.graph import Network
from d2dsim.network.traces.pairing import pair_up
from d2dsim.network.traces.trace import INSTANT_S, Playback, Trace
from d2dsim.numerics.arrays import Bools, Floats
from d2dsim.scenario import Scenario


class Following:
    """The nodes that the trace names follow it. Any others stand where the network puts them, and are always there."""

    def __init__(self, scenario: Scenario, given: Network | None) -> None:
        """`given` is a network from Python."""
        self._scenario, self._trace = scenario, (trace := Trace(scenario))
        self.facts, self.warnings = trace.facts, list[str]()
        network = given or self._from_files()
        if network and scenario.mobility.pair_within_m:
            self.warnings.append("Ignored, since you give the links: mobility.pair_within_m.")
        self._is_paired, network = network is None, network or self._paired()
        self._is_traced = np.array([name in trace.numbers for name in network.names])
        self._numbers = np.array([trace.numbers[name] for name in network.names if name in trace.numbers], int)
        self._stands, self._rows = ~self._is_traced, np.array([trace.numbers.get(name, 0) for name in network.names])
        self._playback, self._given = Playback(trace), network.places.copy()
        self._require_places(network)
        self._given[self._is_traced, :2] = 0.0  # for nodes that are listed only outside start_s and end_s
        self.network = replace(network, places=self.at(0.0)[0])
        """With each node where it is in the first slot, or where it will appear."""
        self._require_a_link()
        self._note_what_is_left_out()

    def at(self, time_s: float) -> tuple[Floats, Bools]:
        """[node, (x, y, height)] at a time of the run, and who is there."""
        traced, is_listed = self._playback.at(self._trace.start_s + time_s)
        places = traced.take(self._rows, axis=0)
        np.copyto(places, self._given, where=np.isnan(places) | self._stands[:, None])
        return places, is_listed.take(self._rows) | self._stands

    def _from_files(self) -> Network | None:
        settings = self._scenario.network
        if settings.graph_file:
            return network_files.read_graphml(Path(settings.graph_file))
        if not settings.links_file:
            return None
        nodes = Path(settings.nodes_file) if settings.nodes_file else None
        return network_files.read_csv(nodes, Path(settings.links_file), settings.encoding, self._trace.numbers)

    def _paired(self) -> Network:
        trace, names = self._trace, list(self._trace.numbers)
        graph: nx.DiGraph[str] = nx.DiGraph()
        if len(names) == 1 and np.isfinite(trace.arrives_s[0]):
            x, y, _ = Playback(trace).at(trace.start_s)[0][0]
            graph.add_edge(names[0], f"{names[0]}_start")
            graph.add_nodes_from(list(graph), x_m=x, y_m=y)
            self.warnings.append(
                "mobility.file has one node, so it sends to a receiver that stands where it starts."
                " For another, give network.nodes_file and network.links_file."
            )
        graph.add_edges_from((names[a], names[b]) for a, b in pair_up(trace, self._scenario.mobility.pair_within_m))
        if not graph:
            near = " and within mobility.pair_within_m" * bool(self._scenario.mobility.pair_within_m)
            mend = "link them to standing nodes, with network.nodes_file and network.links_file"
            raise InputError(f"{trace.path}: no two nodes are there together{near}, so none can be paired; {mend}")
        return Network.from_graph(graph)

    def _require_places(self, network: Network) -> None:
        trace, standing = self._trace, np.flatnonzero(~self._is_traced)
        if len(unplaced := standing[np.isnan(network.places[standing, 0])]) or not len(self._numbers):
            name = network.names[unplaced[0] if len(unplaced) else 0]
            problem = f"has no node {name!r}" if len(self._numbers) else f"has none of your nodes, such as {name!r}"
            raise InputError(f"{trace.path}: {problem}; {suggest(name, trace.numbers)}")
        if len(standing) and trace.is_in_degrees and not self._is_paired:
            problem = f"is in degrees, so {network.names[standing[0]]!r}, which it does not list, cannot be placed"
            raise InputError(f"{trace.path}: {problem}; add that node to the trace, or write the trace in metres")

    def _require_a_link(self) -> None:
        trace, ends = self._trace, self.network.ends
        arrives_s, leaves_s = np.full(len(self._given), trace.start_s), np.full(len(self._given), np.inf)
        arrives_s[self._is_traced] = trace.arrives_s[self._numbers]
        leaves_s[self._is_traced] = trace.leaves_s[self._numbers]
        opens_s = arrives_s[ends].max(axis=1)
        first_s = opens_s[opens_s <= leaves_s[ends].min(axis=1) + INSTANT_S].min(initial=np.inf)
        if first_s == np.inf:
            raise InputError(f"{trace.path}: the two ends of a link are never there together; check the links")
        if first_s > self._last_slot_s() + INSTANT_S:
            problem = f"no link is there until {first_s:.15g} s, when the run is over"
            raise InputError(f"{trace.path}: {problem}; set mobility.start_s to that, or raise slots")

    def _last_slot_s(self) -> float:
        return self._trace.start_s + (self._scenario.slots - 1) * self._scenario.slot_ms / 1e3

    def _note_what_is_left_out(self) -> None:
        trace, used = self._trace, set(self.network.names)
        if idle := [n for n, k in trace.numbers.items() if n not in used and np.isfinite(trace.arrives_s[k])]:
            self.warnings.append(f"Nodes of mobility.file without a link are left out ({len(idle)}): {listed(idle)}.")
        if trace.facts.has_elevation:
            self.warnings.append(
                "The z in mobility.file is ignored: the ground is flat, and antennas keep their height."
            )
        if 0 < trace.facts.last_s < self._last_slot_s() - INSTANT_S:
            self.warnings.append(
                f"mobility.file is shorter than the run: from {trace.facts.last_s:.6g} s on, all nodes stand still."
            )
