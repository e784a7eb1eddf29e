"""ns-2 movement files, as setdest, BonnMotion and others write them. Node i is named "i"."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from d2dsim.errors import InputError
from d2dsim.files.stream import open_text
from d2dsim.network.traces.legs import Facts, Leg, Point, number

_NODE = r"\$node_\(\s*(?P<name>[^\s()]+)\s*\)\s+(?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s\";]+)"
_UNTIMED = re.compile(_NODE + r")\s*(;\s*(#.*)?|#.*)?")
_TIMED = re.compile(
    rf'\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*\\?{_NODE}|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s"]+))\s*"'
    r"\s*(;\s*(#.*)?|#.*)?"
)


class _Command(NamedTuple):
    line: int
    name: str
    time_s: float | None
    axis: str | None  # that is set; or None for setdest
    values: tuple[float, ...]


def read_ns2(path: Path, facts: Facts) -> Iterator[Leg]:
    """The file is read twice, since a node's start may stand anywhere in it."""
    facts.has_lifetimes = False
    facts.cover(0.0)
    starts: dict[str, dict[str | None, float]] = {}
    for command in _commands(path):
        start = starts.setdefault(command.name, {})
        if command.time_s is None or (command.time_s == 0 and command.axis not in start):
            start[command.axis] = command.values[0]
        facts.has_elevation |= command.axis == "Z" and command.values[0] != 0
    latest: dict[str, Leg] = {}
    for name, start in starts.items():
        if not {"X", "Y"} <= start.keys():
            raise InputError(f"{path}: node {name} has no start; add lines such as: $node_({name}) set X_ 0, and Y_")
        point = start["X"], start["Y"], math.nan
        latest[name] = Leg(name, 0.0, 0.0, point, point)
    yield from latest.values()

    for line, name, time_s, axis, values in _commands(path):
        if time_s is None or axis == "Z":
            continue
        if time_s < (before_s := latest[name].begins_s):
            problem = f"time goes back for node {name}, from {before_s:.15g} to {time_s:.15g} s"
            raise InputError(f"{path}: line {line}: {problem}; put each node's lines in order")
        here = target = _position(latest[name], time_s)
        travel_s = 0.0
        if axis:
            here = target = (values[0], here[1], math.nan) if axis == "X" else (here[0], values[0], math.nan)
        elif values[2]:
            target = values[0], values[1], math.nan
            travel_s = math.dist(here[:2], target[:2]) / values[2]
        latest[name] = Leg(name, time_s, time_s + travel_s, here, target)
        yield latest[name]
    for leg in latest.values():
        facts.cover(leg.ends_s)


def _position(leg: Leg, time_s: float) -> Point:
    if time_s >= leg.ends_s:
        return leg.target
    share, (x, y, _) = (time_s - leg.begins_s) / (leg.ends_s - leg.begins_s), leg.origin
    return x + share * (leg.target[0] - x), y + share * (leg.target[1] - y), math.nan


def _commands(path: Path) -> Iterator[_Command]:
    with open_text(path) as file:
        for line, raw in enumerate(file, 1):
            text = raw.strip().strip("\ufeff\x1a")
            if not text or text.startswith(("#", "set god_")) or "$god_" in text:
                continue
            try:
                yield _command(line, text)
            except ValueError as error:
                cut = "" if raw.endswith("\n") else "the file may be cut short: "
                raise InputError(f"{path}: line {line}: {cut}{error}") from None


def _command(line: int, text: str) -> _Command:
    if found := _UNTIMED.fullmatch(text):
        time_s = None
    elif found := _TIMED.fullmatch(text):
        time_s = number(found["time"], "the time")
    else:
        raise ValueError(f"{text!a:.70} is neither a set X_, Y_ or Z_ nor a timed setdest; mend or remove it")
    values = tuple(number(found[key], f"the {key}") for key in (("value",) if found["axis"] else ("x", "y", "speed")))
    if not found["axis"] and values[2] < 0:
        raise ValueError("the speed is negative; give 0 or more")
    return _Command(line, found["name"], time_s, found["axis"], values)
