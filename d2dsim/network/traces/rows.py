"""Traces as CSV: a row for each time and node, in any order that keeps each node's own times rising."""

import math
from collections.abc import Iterator
from pathlib import Path

from d2dsim.errors import InputError
from d2dsim.files.stream import stream_table
from d2dsim.files.table import Table, listed
from d2dsim.network.places import SPELLINGS
from d2dsim.network.traces.legs import Facts, Leg, Point

_COLUMNS = {
    "time_s": ("time", "t", "t_s", "seconds"),
    "name": ("node", "id", "vehicle", "node_id", "vehicle_id"),
    **SPELLINGS,
    "longitude": ("lon", "lng", "long"),
    "latitude": ("lat",),
}


def read_rows(path: Path, facts: Facts, encoding: str | None, max_gap_s: float) -> Iterator[Leg]:
    """A node is there from its first row to its last, but for gaps of over `max_gap_s`."""
    latest: dict[str, tuple[float, Point]] = {}
    for table in stream_table(path, _COLUMNS, ["time_s", "name"], encoding):
        axes = _axes(table)
        facts.is_in_degrees = axes[0] == "longitude"
        if len(table.rows[-1][1]) <= max(table.columns[key] for key in ("time_s", "name", *axes)):
            raise InputError(f"{table.where(-1)}: the row is cut short; complete it, or remove it")
        rows = zip(table.texts("name"), table.numbers("time_s", *axes).tolist(), strict=True)
        for row, (name, (time_s, x, y, *height)) in enumerate(rows):
            point = x, y, height[0] if height else math.nan
            if max(abs(x), abs(y), abs(point[2])) > 1e9:
                raise InputError(f"{table.where(row)}: the position is over a million kilometres away; give metres")
            before_s, origin = latest.get(name, (time_s, point))
            if time_s < before_s:
                problem = f"time goes back for {name!r}, from {before_s:.15g} to {time_s:.15g} s"
                raise InputError(f"{table.where(row)}: {problem}; sort the rows by time")
            if time_s == before_s and origin[:2] != point[:2]:
                raise InputError(f"{table.where(row)}: {name!r} is in two places at {time_s:.15g} s; remove one")
            if time_s - before_s > max_gap_s * (1 + 1e-9):
                before_s, origin = time_s, point
            latest[name] = time_s, point
            facts.cover(time_s)
            facts.lowest_m = min([facts.lowest_m, *height])
            yield Leg(name, before_s, time_s, origin, point)


def _axes(table: Table) -> list[str]:
    for pair in (["x_m", "y_m"], ["longitude", "latitude"]):
        if set(pair) <= table.columns.keys():
            return pair + ["height_m"] * ("height_m" in table.columns)
    found = f"found {listed(table.header)}, so rename those"
    raise InputError(f"{table.path}: no columns x_m and y_m, nor longitude and latitude; {found}")
