"""Networks as CSV and GraphML."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from d2dsim.errors import InputError, suggest
from d2dsim.files import atomic
from d2dsim.files.table import read_table, write_table
from d2dsim.network.graph import ROLES, Network
from d2dsim.network.graphml import read_graph
from d2dsim.network.places import COORDINATES, SPELLINGS

_NODE_COLUMNS = {"name": ("node", "id"), "role": (), **SPELLINGS}
_LINK_COLUMNS = {"tx": ("transmitter",), "rx": ("receiver",)}


def read_csv(nodes_path: Path, links_path: Path, encoding: str | None = None) -> Network:
    nodes = read_table(nodes_path, _NODE_COLUMNS, ["name"], encoding)
    links = read_table(links_path, _LINK_COLUMNS, ["tx", "rx"], encoding)
    placed = [key for key in COORDINATES if key in nodes.columns]
    columns: dict[str, Any] = dict(zip(placed, nodes.numbers(*placed).T, strict=True)) if placed else {}
    if "role" in nodes.columns:
        columns["role"] = nodes.texts("role")

    graph: nx.DiGraph[str] = nx.DiGraph()
    for row, name in enumerate(nodes.texts("name")):
        if name in graph:
            raise InputError(f"{nodes.where(row)}: a second node is named {name!r}; rename one")
        graph.add_node(name, **{key: values[row] for key, values in columns.items()})
    for row, ends in enumerate(zip(links.texts("tx"), links.texts("rx"), strict=True)):
        for name, role in zip(ends, ("tx", "rx"), strict=True):
            if name not in graph:
                raise InputError(f"{links.where(row)}: no node {name!r} in {nodes_path.name}; {suggest(name, graph)}")
            stated = graph.nodes[name].setdefault("role", role)
            if ROLES.get(stated.lower(), role) != role:
                mend = "a node either sends or receives, so check the columns, or make it two nodes"
                raise InputError(f"{links.where(row)}: {name!r} is the {role} here but a {stated} elsewhere; {mend}")
        if graph.has_edge(*ends):
            raise InputError(f"{links.where(row)}: the link {ends[0]!r} to {ends[1]!r} is given twice; remove one")
        graph.add_edge(*ends, link=row)
    return replace(_network(graph, nodes_path), attributes=nodes.header)


def read_graphml(path: Path) -> Network:
    return _network(read_graph(path), path)


def _network(graph: Any, path: Path) -> Network:
    try:
        return Network.from_graph(graph)
    except InputError as error:
        raise error.within(path) from None


def write_nodes(network: Network, path: Path) -> None:
    placed = [k for k in range(3) if not any(map(math.isnan, network.places[:, k]))]
    rows = zip(network.names, network.roles, *network.places[:, placed].T.tolist(), strict=True)
    write_table(path, ["name", "role", *(COORDINATES[k] for k in placed)], rows)


def write_links(network: Network, path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    """The links, with any more columns beside them."""
    tx, rx = ([network.names[node] for node in side] for side in network.ends.T)
    write_table(path, ["link", "tx", "rx", *columns], zip(range(len(tx)), tx, rx, *columns.values(), strict=True))


def write_graphml(network: Network, path: Path) -> None:
    with atomic.replacing(path) as file:
        nx.write_graphml(network.graph(), file, named_key_ids=True)
