"""What every format of trace is read as: straight legs, and a few facts about the whole."""

import math
from dataclasses import dataclass
from typing import NamedTuple

Point = tuple[float, float, float]
"""x, y, and the antenna's height or NaN."""


class Leg(NamedTuple):
    """A node moves evenly from one point to another. A leg that begins later takes over from it."""

    name: str
    begins_s: float
    ends_s: float
    origin: Point
    target: Point


@dataclass
class Facts:
    """A reader fills these in as it goes. `is_in_degrees` is known by the first leg."""

    first_s: float = math.inf
    last_s: float = -math.inf
    is_in_degrees: bool = False
    has_lifetimes: bool = True  # or else a node stays where its last leg ends, for ever
    has_elevation: bool = False
    lowest_m: float = math.inf  # of any antenna

    def cover(self, time_s: float) -> None:
        self.first_s, self.last_s = min(self.first_s, time_s), max(self.last_s, time_s)


def number(text: str | None, what: str) -> float:
    """Raises ValueError, to which the reader adds the line."""
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise ValueError(f"{what} is {'missing' if text is None else f'{text!r:.40}'}; give a finite number")
    return value
