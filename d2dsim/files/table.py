"""CSV: read as spreadsheets save it, and written so that they open it safely."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.arrays import Floats
from d2dsim.errors import InputError
from d2dsim.files import atomic
from d2dsim.files.text import read_text, require_decoded

MAX_BYTES = 2**28

_Row = tuple[int, list[str]]  # its line in the file, and its cells
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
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
    rows: list[_Row]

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
        values = _parse_numbers(cells, self.delimiter, self.path)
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
    text, delimiters = _text_and_delimiters(path, encoding)
    known = {_letters(spelling): name for name, others in spellings.items() for spelling in (name, *others)}
    for delimiter in delimiters:
        rows = _rows(text, delimiter, path)
        for at, (line, cells) in enumerate(rows[:100]):
            names = [known.get(_letters(cell)) for cell in cells]
            if not set(required) <= set(names):
                continue
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"{path}: line {line}: two columns mean {twice[0]}; remove one")
            body = [row for row in rows[at + 1 :] if row[1] != cells]
            for long_line, row in body:
                if len(row) > len(cells):
                    mend = "put quotes around a cell that holds the separator, such as a decimal comma"
                    raise InputError(f"{path}: line {long_line} has more cells than the header; {mend}")
            if not body:
                raise InputError(f"{path}: has no rows below its header; add some")
            return Table(path, delimiter, {name: k for k, name in enumerate(names) if name}, body)
    raise InputError(f"{path}: no header with the columns {', '.join(required)}; add one above the rows")


def read_matrix(path: Path) -> Floats:
    """A rectangle of numbers. Rows of text above it and a column of text to its left are passed over."""
    text, delimiters = _text_and_delimiters(path, None)
    last = "".join(text.rstrip().rsplit("\n", 2)[-2:])  # the first lines may be a title
    delimiter = next((mark for mark in ";\t|," if mark in delimiters and mark in last), " ")
    rows = _rows(text, delimiter, path)
    while rows and not any(_NUMBER.fullmatch(cell) for cell in rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError(f"{path}: holds no real numbers; give one row of the matrix on each line")
    if all(not _NUMBER.fullmatch(cells[0]) and cells[0] for _, cells in rows) and len(rows[0][1]) > 1:
        rows = [(line, cells[1:]) for line, cells in rows]
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"{path}: line {line} has {len(cells)} numbers and the first row {width}; make them equal")
    cells_in_order = [(line, cell) for line, cells in rows for cell in cells]
    matrix = _parse_numbers(cells_in_order, delimiter, path).reshape(len(rows), width)
    if len(rows) == width + 1 > 2 and any((matrix[0] == np.arange(width) + first).all() for first in (0, 1)):
        raise InputError(f"{path}: line {rows[0][0]} looks like column numbers; save it without header and index")
    return matrix


def _text_and_delimiters(path: Path, encoding: str | None) -> tuple[str, str]:
    text = unicodedata.normalize("NFC", read_text(path, MAX_BYTES, encoding))  # é has two spellings
    declared = re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE)
    return (text[declared.end() :], declared[1]) if declared else (text, _DELIMITERS)


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _rows(text: str, delimiter: str, path: Path) -> list[_Row]:
    """The rows that are not empty, with their cells trimmed and no empty cells at the end."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, [re.sub("^\N{MINUS SIGN}(?=[\\d.,])", "-", cell) for cell in cells]))
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}; check its quotes") from None
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _parse_numbers(cells: list[tuple[int, str]], delimiter: str, path: Path) -> Floats:
    """Numbers with a decimal point or a decimal comma, where the file leaves no doubt which."""
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"{path}: line {line}: {cell!a} is not a number; write it as 1234.5, with no unit")
    points, commas = ([(line, cell) for line, cell in cells if mark in cell] for mark in ".,")
    unexpected = points if delimiter == ";" else commas
    if (points and commas) or (unexpected and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in unexpected)):
        line, cell = unexpected[0]
        mend = "use one decimal mark throughout and no thousands separator; a comma-separated file needs points"
        raise InputError(f"{path}: line {line}: the mark in {cell!r} could be decimal or thousands; {mend}")
    return np.array([float(cell.replace(",", ".")) for _, cell in cells])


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
