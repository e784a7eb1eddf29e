"""SUMO's floating car data: <fcd-export>, <timestep time>, and in that <vehicle> or <person> with id, x and y."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from d2dsim.errors import InputError
from d2dsim.files.stream import open_text
from d2dsim.files.text import require_decoded
from d2dsim.network.traces.legs import Facts, Leg, Point, number

_GEO = re.compile(r"<fcd-output\.geo\s+value=[\"'](true|1|yes|on|x|t)[\"']", re.IGNORECASE)
_DECLARED = re.compile(r"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", re.IGNORECASE)
_SECONDS = (1, 60, 3600, 86400)
_BLOCK = 2**16


def read_sumo(path: Path, head: str, facts: Facts, end_s: float) -> Iterator[Leg]:
    """`head` is how the file starts. Nothing is read beyond the first step at or after `end_s`."""
    reader, declared = _Reader(facts, end_s), _DECLARED.match(head)
    with open_text(path, declared[1] if declared else None) as file:
        block = file.read(_BLOCK).lstrip()
        while True:
            try:
                reader.parser.Parse(block.encode(errors="surrogateescape"), not block)
            except _Enough:
                block = ""
            except expat.ExpatError as error:
                if not block:
                    raise InputError(f"{path}: is cut short; {reader.mend_for_cut()}") from None
                require_decoded(" ".join(re.findall("[\udc80-\udcff]", block)[:1]), str(path), "save it as UTF-8")
                raise InputError(f"{path}: is not valid XML ({error}); mend it, or write it again") from None
            except ValueError as error:
                raise InputError(f"{path}: line {reader.parser.CurrentLineNumber}: {error}") from None
            yield from reader.legs
            reader.legs.clear()
            if not block:
                return
            block = file.read(_BLOCK)


class _Enough(Exception):
    """The rest of the file is not wanted."""


class _Reader:
    """A node is there from one step to the next if both list it."""

    def __init__(self, facts: Facts, end_s: float) -> None:
        self._facts, self._end_s, self.legs = facts, end_s, list[Leg]()
        self._time_s = self._earlier_s = -math.inf
        self._listed: dict[str, Point] = {}
        self._earlier: dict[str, Point] = {}
        self._is_in_step = False
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._open_root, self._close
        parser.CommentHandler, parser.StartDoctypeDeclHandler = self._comment, self._refuse_entities

    def mend_for_cut(self) -> str:
        whole_s = self._earlier_s if self._is_in_step else self._time_s
        part = f", or set mobility.end_s = {whole_s:.15g} to use what is whole" if whole_s > -math.inf else ""
        return f"let SUMO finish it{part}"

    def _refuse_entities(self, *_: object) -> NoReturn:
        raise ValueError("has a DOCTYPE, which can declare XML entities, and SUMO writes none; remove it")

    def _comment(self, text: str) -> None:
        self._facts.is_in_degrees |= _GEO.search(text) is not None

    def _open_root(self, tag: str, _: dict[str, str]) -> None:
        if tag != "fcd-export":
            raise ValueError(f"holds <{tag:.40}>, and not <fcd-export>; write it with: sumo --fcd-output FILE")
        self.parser.StartElementHandler = self._open

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("vehicle", "person", "container"):
            self._add(attributes)
        elif tag == "timestep":
            if (time_s := _seconds(attributes.get("time"))) <= self._time_s:
                problem = f"time goes back or stands still, from {self._time_s:.15g} to {time_s:.15g} s"
                raise ValueError(f"{problem}; put the steps in order")
            self._earlier_s, self._earlier, self._time_s, self._listed = self._time_s, self._listed, time_s, {}
            self._is_in_step = True
            self._facts.cover(time_s)
        elif tag == "fcd-output.geo":  # where SUMO writes its options as metadata
            self._comment(f'<{tag} value="{attributes.get("value")}"')

    def _close(self, tag: str) -> None:
        if tag == "timestep":
            self._is_in_step = False
            if self._time_s >= self._end_s:
                raise _Enough

    def _add(self, attributes: dict[str, str]) -> None:
        name = unicodedata.normalize("NFC", attributes.get("id", "")).strip()
        if not (name and self._is_in_step):
            raise ValueError("a vehicle or person needs an id, and a <timestep> around it; add what is missing")
        if name in self._listed:
            raise ValueError(f"{name!r:.40} is listed twice in one step; give each vehicle and person its own id")
        point = self._listed[name] = number(attributes.get("x"), "x"), number(attributes.get("y"), "y"), math.nan
        if "z" in attributes and number(attributes["z"], "z"):
            self._facts.has_elevation = True
        begins_s, origin = (self._earlier_s, self._earlier[name]) if name in self._earlier else (self._time_s, point)
        self.legs.append(Leg(name, begins_s, self._time_s, origin, point))


def _seconds(text: str | None) -> float:
    """From seconds, or from [days:]hours:minutes:seconds."""
    parts = (text or "").split(":")
    if len(parts) not in (3, 4):
        return number(text, "time")
    return sum(number(part, "time") * unit for part, unit in zip(reversed(parts), _SECONDS, strict=False))
