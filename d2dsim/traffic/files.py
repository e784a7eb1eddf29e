"""A user's own arrivals, from CSV."""

from pathlib import Path

import numpy as np

from d2dsim.errors import InputError, suggest
from d2dsim.files.table import Table, read_table
from d2dsim.network.graph import Network
from d2dsim.numerics.arrays import Floats, Ints
from d2dsim.scenario import Scenario
from d2dsim.traffic.arrivals import Packets

_COLUMNS = {
    "time_s": ("time", "time (seconds)"),
    "time_ms": (),
    "link": (),
    "tx": ("transmitter",),
    "rx": ("receiver",),
    "bytes": ("size_bytes", "packet_bytes", "size", "length"),
}
_NS = {"time_s": 1e9, "time_ms": 1e6}


def read_arrivals(scenario: Scenario, network: Network) -> Packets:
    """With links in place of queues, or under `traffic.per = "receiver"` receivers. Rows may come in any order."""
    path, table = Path(scenario.traffic.file or ""), _table(scenario)
    unit = next(name for name in _NS if name in table.columns)
    numbers = table.numbers(unit, *["bytes"] * ("bytes" in table.columns))
    times = numbers[:, 0] * _NS[unit]
    sizes = numbers[:, 1] if "bytes" in table.columns else np.full(len(times), float(scenario.traffic.packet_bytes))
    _require(table, (times >= 0) & (times < 1e18), unit, "count from the start of the run, at 0")
    _require(table, (sizes >= 1) & (sizes <= 1e11) & (sizes % 1 == 0), "bytes", "give a whole number of at least 1")
    if _NS.keys() <= table.columns.keys():
        raise InputError(f"{path}: has both time_s and time_ms; remove one")
    order = np.argsort(times, kind="stable")
    owners = _owners(table, network, scenario.traffic.per == "receiver")
    return Packets(np.rint(times[order]).astype(np.int64), owners[order], 8 * sizes[order].astype(np.int64))


def _table(scenario: Scenario) -> Table:
    path, encoding = Path(scenario.traffic.file or ""), scenario.network.encoding
    try:
        return read_table(path, _COLUMNS, ["time_s"], encoding)
    except InputError as first:
        try:
            return read_table(path, _COLUMNS, ["time_ms"], encoding)
        except InputError as second:
            raise (first if "no header" in str(second) else second) from None


def _require(table: Table, is_right: Floats | np.ndarray, column: str, mend: str) -> None:
    if not is_right.all():
        row = int(is_right.argmin())
        raise InputError(f"{table.where(row)}: {column} is {table.texts(column)[row]}; {mend}")


def _owners(table: Table, network: Network, by_receiver: bool) -> Ints:
    links, named = network.links, [column for column in ("tx", "rx") if column in table.columns]
    if "link" in table.columns and not named:
        numbers = table.numbers("link")[:, 0]
        _require(table, np.isin(numbers, np.arange(len(links))), "link", f"links run from 0 to {len(links) - 1}")
        return links.rx[numbers.astype(np.int64)] if by_receiver else numbers.astype(np.int64)
    if not named:
        raise InputError(f"{table.path}: does not say whose packets these are; add a column link, or tx and rx")

    known: dict[str, set[int]] = {}
    for link, ends in enumerate(network.ends.tolist()):
        key = " to ".join(network.names[ends[column == "rx"]] for column in named)
        known.setdefault(key, set()).add(int(links.rx[link]) if by_receiver else link)
    keys = list(map(" to ".join, zip(*map(table.texts, named), strict=True)))
    for row, key in enumerate(keys):
        if key not in known:
            raise InputError(
                f"{table.where(row)}: no link has the {' and '.join(named)} {key!r}; {suggest(key, known)}"
            )
        if len(known[key]) > 1:
            mend = 'give both tx and rx, or set traffic.per = "receiver"'
            raise InputError(f"{table.where(row)}: {key!r} has several links; {mend}")
    return np.array([min(known[key]) for key in keys])
