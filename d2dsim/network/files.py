"""Networks as CSV and GraphML."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from d2dsim.errors import InputError, suggest
from d2dsim.files import atomic
from d2dsim.files.cells import MAX_BYTES
from d2dsim.files.table import read_table, write_table
from d2dsim.files.text import read_text, require_file
from d2dsim.network.graph import COORDINATES, ROLES, SPELLINGS, Network
from d2dsim.scenario.section import canonical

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
    return _network(graph, nodes_path)


def read_graphml(path: Path) -> Network:
    require_file(path, MAX_BYTES)
    try:
        text = _xml_text(path)
        edges = _checked_edges(ElementTree.fromstring(text))
        graph = nx.parse_graphml(text)
    except InputError as error:
        raise error.within("" if str(error).startswith(str(path)) else path) from None
    except (ElementTree.ParseError, nx.NetworkXError, ValueError, KeyError, LookupError) as error:
        raise InputError(f"{path}: is not valid GraphML ({error}); export it again, as UTF-8") from None
    for _, data in graph.nodes(data=True):
        data.update({canonical(key): value for key, value in (graph.graph.get("node_default", {}) | data).items()})
    if not any("link" in data for *_, data in graph.edges(data=True)) and not graph.is_multigraph():
        nx.set_edge_attributes(graph, {ends: number for number, ends in enumerate(edges)}, "link")
    return _network(graph, path)


def _xml_text(path: Path) -> str:
    """XML names its own encoding, unless a byte-order mark overrules it."""
    declared = re.search(rb"encoding=[\"']([\w-]+)", path.read_bytes()[:100])
    encoding = declared[1].decode() if declared and b"16" not in declared[1] else None
    text = read_text(path, MAX_BYTES, encoding).lstrip()
    if "<!ENTITY" in text:
        raise InputError("declares XML entities, which are not expanded; remove them")
    return re.sub(r"^<\?xml.*?\?>", "", text)


def _checked_edges(root: ElementTree.Element) -> list[tuple[Any, Any]]:
    """The edges in order. networkx would reorder them, merge nodes of one name, and make up missing ones."""
    names: set[str | None] = set()
    for node in root.iterfind(".//{*}node"):
        if node.get("id") in names:
            raise InputError(f"two nodes are named {node.get('id')!r}; rename one")
        names.add(node.get("id"))
    edges = [(edge.get("source"), edge.get("target")) for edge in root.iterfind(".//{*}edge")]
    if unknown := [end for ends in edges for end in ends if end not in names]:
        raise InputError(f"a link names the unknown node {unknown[0]!r}; add the node, or mend the name")
    return edges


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
