"""The names in the ledger and the event log, and their tables."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.files.table import write_table
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Ints

# The order of the first two is that of the axes of the stored ledger: add to them, but move nothing.
KINDS = ("pilot", "report", "grant", "gamma_y", "lambda", "choice", "v", "rates", "schedule", "bid", "price", "status")
COUNTERS = ("messages", "bits", "deliveries", "lost", "late", "dropped", "airtime_ns")
EVENT_FIELDS = ("sent_ns", "arrival_ns", "kind", "sender", "recipient", "bits", "fate")
FATES = ("on_time", "late", "lost", "dropped")


def node_names(network: Network) -> list[str]:
    """The scheduler entity comes last, under a name that no node has."""
    entity = "scheduler"
    while entity in network.names:
        entity += "_"
    return [*network.names, entity]


def write_ledger(path: Path, by_node: Ints, network: Network) -> None:
    """`by_node` is [kind, node, counter]."""
    names, used = node_names(network), np.argwhere(by_node.any(axis=2))
    rows = ([names[node], KINDS[kind], *by_node[kind, node].tolist()] for kind, node in used)
    write_table(path, ["node", "kind", *COUNTERS], rows)


def write_events(path: Path, events: Ints, network: Network) -> None:
    names = node_names(network)
    rows = (
        [sent, arrival if arrival >= 0 else None, KINDS[kind], names[sender], names[recipient], bits, FATES[fate]]
        for sent, arrival, kind, sender, recipient, bits, fate in map(list, events)
    )
    write_table(path, EVENT_FIELDS, rows)


def read_rows(path: Path) -> list[dict[str, Any]]:
    """The rows of a ledger or an event log, with whole numbers as such and None for an empty cell."""
    numbers = {*COUNTERS, "sent_ns", "arrival_ns"}
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            {
                key: (int(cell) if cell else None) if key in numbers else cell.removeprefix("'")
                for key, cell in row.items()
            }
            for row in csv.DictReader(file)
        ]
