"""Tables with a header: read as spreadsheets save it, and written so that they open it safely."""

import csv
import difflib
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError
from d2dsim.files import atomic
from d2dsim.files.cells import Row, parse_numbers, split_rows, text_and_delimiters
from d2dsim.files.text import require_decoded
from d2dsim.numerics.arrays import Floats

_NOT_LEFT_ALONE = re.compile(
    r"[\W\d]|(true|false|nan?|null|none|inf)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d",
    re.IGNORECASE,
)


@dataclass
class Table:
    """The rows below a header, and where the wanted columns are."""

    path: Path
    delimiter: str
    columns: dict[str, int]
    rows: list[Row]
    header: list[str]

    def where(self, row: int) -> str:
        return f"{self.path}: line {self.rows[row][0]}"

    def texts(self, column: str) -> list[str]:
        """A leading apostrophe is a spreadsheet's mark for text, and is dropped."""
        cells = [cell.removeprefix("'") for _, cell in self._cells(column)]
        for row, cell in enumerate(cells):
            require_decoded(cell, self.where(row), 'save it as UTF-8, or set network.encoding, as "cp1252"')
            if not cell:
                raise InputError(f"{self.where(row)}: {column} is empty; fill it in, or remove the row")
        return cells

    def numbers(self, *columns: str) -> Floats:
        """[row, column], all finite."""
        cells = [cell for column in columns for cell in self._cells(column)]
        values = parse_numbers(cells, self.delimiter, self.path)
        for (line, cell), value in zip(cells, values, strict=True):
            if not math.isfinite(value):
                raise InputError(f"{self.path}: line {line}: {cell!r} is not a finite number; give one")
        return values.reshape(len(columns), -1).T

    def _cells(self, column: str) -> list[tuple[int, str]]:
        index = self.columns[column]
        return [(line, cells[index] if index < len(cells) else "") for line, cells in self.rows]


def read_table(
    path: Path, spellings: Mapping[str, Sequence[str]], required: Sequence[str], encoding: str | None = None
) -> Table:
    """Find the header, below any title, under any of the `spellings` of each column."""
    return find_table(*text_and_delimiters(path, encoding), path, spellings, required)


def find_table(
    text: str, delimiters: str, path: Path, spellings: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Table:
    known = {_letters(spelling): name for name, others in spellings.items() for spelling in (name, *others)}
    nearest: tuple[tuple[int, int], list[str]] = (0, 0), []  # the row most like a header
    for delimiter in delimiters:
        rows = split_rows(text, delimiter, path)
        for at, (line, cells) in enumerate(rows[:100]):
            names = [known.get(_letters(cell)) for cell in cells]
            if not set(required) <= set(names):
                nearest = max(nearest, ((sum(map(bool, names)), len(cells)), cells), key=lambda row: row[0])
                continue
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"{path}: line {line}: two columns mean {twice[0]}; remove one")
            for cell in cells:
                near = difflib.get_close_matches(_letters(cell), known, n=1, cutoff=0.82)
                if near and known[near[0]] not in names:
                    mend = f"name it {known[near[0]]} if it is that, and otherwise something unlike it"
                    raise InputError(f"{path}: line {line}: unknown column {cell!r}; {mend}")
            if not (body := rows_under(cells, rows[at + 1 :], path)):
                raise InputError(f"{path}: has no rows below its header; add some")
            return Table(path, delimiter, {name: k for k, name in enumerate(names) if name}, body, cells)
    found = f"found {listed(nearest[1])}, so rename those or add a header" if nearest[1] else "add one above the rows"
    raise InputError(f"{path}: no header with the columns {', '.join(required)}; {found}")


def rows_under(header: list[str], rows: list[Row], path: Path) -> list[Row]:
    """Without any that repeat the header."""
    for line, cells in rows:
        if len(cells) > len(header):
            mend = "put quotes around a cell that holds the separator, such as a decimal comma"
            raise InputError(f"{path}: line {line} has more cells than the header; {mend}")
    return [row for row in rows if row[1] != header]


def listed(columns: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(f"{column!r:.40}" for column in columns[:12]) + (", ..." if len(columns) > 12 else "")


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from reading a name as a formula, a number or a date."""
    return f"'{name}" if _NOT_LEFT_ALONE.match(name) else name


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers keep every digit, and None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([as_text(cell) if isinstance(cell, str) and cell else cell for cell in row] for row in rows)
    content = text.getvalue()
    atomic.write_text(path, content if content.isascii() else "\ufeff" + content)  # Excel needs the mark
