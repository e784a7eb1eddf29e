"""A trace, checked from end to end before a run starts, and then played back.

Its legs wait in a temporary SQLite file, which sorts them by time. So memory depends on the nodes, and not the length.
"""

import itertools
import math
import re
import sqlite3
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files.stream import open_text
from d2dsim.network import degrees
from d2dsim.network.traces.legs import Facts, Leg
from d2dsim.network.traces.ns2 import read_ns2
from d2dsim.network.traces.rows import read_rows
from d2dsim.network.traces.sumo import read_sumo
from d2dsim.numerics.arrays import Bools, Floats
from d2dsim.scenario import Scenario

INSTANT_S = 5e-7
"""Times that are closer than this count as one."""

_BATCH = 2048
_NODE, _BEGINS, _ENDS, _ORIGIN, _TARGET = 0, 1, 2, slice(3, 6), slice(6, 9)


class Trace:
    """Times are the file's own. Nodes are numbered as the file first mentions them."""

    def __init__(self, scenario: Scenario) -> None:
        self._settings = settings = scenario.mobility
        self.path, self.facts = Path(settings.file or ""), Facts()
        self.numbers: dict[str, int] = {}
        self._since_s = -math.inf if settings.start_s is None else settings.start_s
        self._until_s = math.inf if settings.end_s is None else settings.end_s
        self._centre: Floats | None = None
        self._store = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._store.close)
        try:
            self._fill(self._read(scenario.network.encoding))
        except sqlite3.OperationalError as error:
            raise InputError(f"{self.path}: cannot be sorted ({error}); free some space, or set TMPDIR") from None
        self.start_s = self.facts.first_s if settings.start_s is None else settings.start_s
        self.end_s = min(self._until_s, self.facts.last_s if self.facts.has_lifetimes else math.inf)
        self._require_to_last(scenario)

        self.arrives_s, self.leaves_s = np.full(len(self.numbers), np.inf), np.full(len(self.numbers), -np.inf)
        """[node]: when it is first and last there, from `start_s` on."""
        self.first_places = np.full((len(self.numbers), 3), np.nan)
        query = "SELECT node, MIN(begins), x0, y0, h0 FROM legs GROUP BY node"  # the columns of the earliest row
        for node, begins_s, *place in self._store.execute(query):
            self.arrives_s[int(node)], self.first_places[int(node)] = max(begins_s, self.start_s), place
        for node, ends_s in self._store.execute("SELECT node, MAX(ends) FROM legs GROUP BY node"):
            self.leaves_s[int(node)] = ends_s if self.facts.has_lifetimes else np.inf

    @property
    def is_in_degrees(self) -> bool:
        given = self._settings.coordinates
        return self.facts.is_in_degrees if given is None else given == "degrees"

    def batches(self) -> Iterator[Floats]:
        """The legs in the order of their beginnings, as rows of numbers."""
        cursor = self._store.execute("SELECT * FROM legs ORDER BY begins, rowid")
        while rows := cursor.fetchmany(_BATCH):
            yield np.array(rows, float)

    def _read(self, encoding: str | None) -> Iterator[Leg]:
        """The content tells the format, as names vary."""
        with open_text(self.path, encoding) as file:
            head, gap_s = file.read(2**16), self._settings.max_gap_s
        if not head.strip():
            raise InputError(f"{self.path}: is empty; copy or write it again")
        is_xml, is_ns2 = head.lstrip().startswith("<"), re.search(r"\$(node_\(|god_)", head)
        if gap_s and (is_xml or is_ns2):
            raise InputError(f"mobility.max_gap_s: is for CSV, and {self.path} is none; remove it")
        if is_xml:
            return read_sumo(self.path, head, self.facts, self._until_s)
        if not is_ns2:
            return read_rows(self.path, self.facts, encoding, gap_s or math.inf)
        if self.is_in_degrees:
            raise InputError(f"mobility.coordinates: {self.path} is ns-2 movement, which is in metres; remove it")
        return read_ns2(self.path, self.facts)

    def _fill(self, legs: Iterator[Leg]) -> None:
        self._store.execute("CREATE TABLE legs (node, begins, ends, x0, y0, h0, x1, y1, h1)")
        low, high, numbers = np.full(2, np.inf), np.full(2, -np.inf), self.numbers
        while batch := list(itertools.islice(legs, _BATCH)):
            rows = np.array([(numbers.setdefault(n, len(numbers)), t0, t1, *a, *b) for n, t0, t1, a, b in batch])
            low, high = np.minimum(low, rows[:, 6:8].min(axis=0)), np.maximum(high, rows[:, 6:8].max(axis=0))
            if self.is_in_degrees:
                self._project(rows)
            is_over = (rows[:, _ENDS] < self._since_s - INSTANT_S) & self.facts.has_lifetimes
            wanted = rows[~is_over & (rows[:, _BEGINS] <= self._until_s + INSTANT_S)]
            self._store.executemany(f"INSERT INTO legs VALUES ({', '.join('?' * 9)})", wanted.tolist())
        if not numbers:
            raise InputError(f"{self.path}: lists no node{' by mobility.end_s' * (self._until_s < math.inf)}; add some")
        is_unmarked = self._settings.coordinates is None and not self.is_in_degrees
        if is_unmarked and abs(np.array([low, high])).max() <= 360 and 0 < (high - low).max() < 1:
            problem = "all positions lie within 1 m, so they look like degrees"
            raise InputError(f'{self.path}: {problem}; set mobility.coordinates to "degrees" or "metres"')
        self._store.execute("CREATE INDEX by_time ON legs (begins)")
        self._store.commit()

    def _project(self, rows: Floats) -> None:
        """To metres east and north of the file's first position."""
        if self._centre is None:
            self._centre = rows[:1, 3:5].copy()
        try:
            for columns in (slice(3, 5), slice(6, 8)):
                rows[:, columns] = degrees.to_metres(rows[:, columns], self._centre)
        except InputError as error:
            raise InputError(f'{self.path}: {error}; if they are metres, set mobility.coordinates = "metres"') from None

    def _require_to_last(self, scenario: Scenario) -> None:
        first_s, slot_s = self.facts.first_s, scenario.slot_ms / 1e3
        if not first_s - INSTANT_S <= self.start_s <= self.end_s:
            mend = "set mobility.start_s and end_s within that"
            raise InputError(f"{self.path}: runs from {first_s:.15g} to {self.facts.last_s:.15g} s; {mend}")
        if self.start_s + (scenario.slots - 1) * slot_s > self.end_s + INSTANT_S:
            slots = int((self.end_s + INSTANT_S - self.start_s) / slot_s) + 1
            span = f"from {self.start_s:.15g} to {self.end_s:.15g} s"
            raise InputError(f"{self.path}: is shorter than the run, {span}; set slots to at most {slots}")


class Playback:
    """Positions at rising times. An earlier time starts it over."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._time_s = trace, math.inf
        self._coming: Floats

    def at(self, time_s: float) -> tuple[Floats, Bools]:
        """[node, (x, y, height)], and who is there. An absent node waits where it left, or where it will appear."""
        if time_s < self._time_s:
            self._restart()
        self._time_s = time_s
        while len(self._coming) and self._coming[0, _BEGINS] <= time_s + INSTANT_S:
            begun, rest = np.split(self._coming, [self._coming[:, _BEGINS].searchsorted(time_s + INSTANT_S, "right")])
            nodes, newest = np.unique(begun[::-1, _NODE].astype(int), return_index=True)
            self._legs[nodes], self._has_begun[nodes] = begun[::-1][newest], True
            self._coming = rest if len(rest) else next(self._batches, rest)
        legs = self._legs
        shares = ((time_s - legs[:, _BEGINS]) / np.maximum(legs[:, _ENDS] - legs[:, _BEGINS], 1e-12)).clip(0.0, 1.0)
        places = legs[:, _ORIGIN] + shares[:, None] * (legs[:, _TARGET] - legs[:, _ORIGIN])
        return places, self._has_begun & (
            (time_s <= legs[:, _ENDS] + INSTANT_S) | (not self._trace.facts.has_lifetimes)
        )

    def _restart(self) -> None:
        places = self._trace.first_places
        self._legs, self._has_begun = np.hstack([np.zeros_like(places), places, places]), np.zeros(len(places), bool)
        self._batches = self._trace.batches()
        self._coming = next(self._batches, self._legs[:0])
