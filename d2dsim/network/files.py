"""Networks as CSV and GraphML."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from d2dsim.errors import InputError, suggest
from d2dsim.files import atomic
from d2dsim.files.table import Table, read_table, write_table
from d2dsim.network.graph import ROLES, Network
from d2dsim.network.graphml import read_graph
from d2dsim.network.places import COORDINATES, SPELLINGS

_NODE_COLUMNS = {"name": ("node", "id"), "role": (), **SPELLINGS}
_LINK_COLUMNS = {"tx": ("transmitter",), "rx": ("receiver",)}


def read_csv(
    nodes_path: Path | None, links_path: Path, encoding: str | None = None, traced: Collection[str] = ()
) -> Network:
    """Links may also name `traced` nodes, which a trace will place."""
    nodes = read_table(nodes_path, _NODE_COLUMNS, ["name"], encoding) if nodes_path else None
    links = read_table(links_path, _LINK_COLUMNS, ["tx", "rx"], encoding)
    graph: nx.DiGraph[str] = _nodes(nodes) if nodes else nx.DiGraph()
    unplaced = {"x_m": 0.0, "y_m": 0.0} if nodes and "x_m" in nodes.columns else {}
    source = " or ".join(([nodes_path.name] if nodes_path else []) + ["mobility.file"] * bool(traced))
    for row, ends in enumerate(zip(links.texts("tx"), links.texts("rx"), strict=True)):
        for name, role in zip(ends, ("tx", "rx"), strict=True):
            if name not in graph:
                if name not in traced:
                    raise InputError(
                        f"{links.where(row)}: no node {name!r} in {source}; {suggest(name, [*graph, *traced])}"
                    )
                graph.add_node(name, **unplaced)
            stated = graph.nodes[name].setdefault("role", role)
            if ROLES.get(stated.lower(), role) != role:
                mend = "a node either sends or receives, so check the columns, or make it two nodes"
                raise InputError(f"{links.where(row)}: {name!r} is the {role} here but a {stated} elsewhere; {mend}")
        if graph.has_edge(*ends):
            raise InputError(f"{links.where(row)}: the link {ends[0]!r} to {ends[1]!r} is given twice; remove one")
        graph.add_edge(*ends, link=row)
    return replace(_network(graph, nodes_path or links_path), attributes=nodes.header if nodes else [])


def _nodes(nodes: Table) -> "nx.DiGraph[str]":
    placed = [key for key in COORDINATES if key in nodes.columns]
    columns: dict[str, Any] = dict(zip(placed, nodes.numbers(*placed).T, strict=True)) if placed else {}
    if "role" in nodes.columns:
        columns["role"] = nodes.texts("role")
    graph: nx.DiGraph[str] = nx.DiGraph()
    for row, name in enumerate(nodes.texts("name")):
        if name in graph:
            raise InputError(f"{nodes.where(row)}: a second node is named {name!r}; rename one")
        graph.add_node(name, **{key: values[row] for key, values in columns.items()})
    return graph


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
