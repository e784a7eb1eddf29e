"""The cells of a CSV file, and the numbers in them, whichever separator and decimal mark it uses."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files.text import read_text
from d2dsim.numerics.arrays import Floats

MAX_BYTES = 2**28

Row = tuple[int, list[str]]  # its line in the file, and its cells
_DELIMITERS = ",;\t|"
NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def text_and_delimiters(path: Path, encoding: str | None) -> tuple[str, str]:
    text = unicodedata.normalize("NFC", read_text(path, MAX_BYTES, encoding))  # é has two spellings
    return declared_delimiters(text)


def declared_delimiters(text: str) -> tuple[str, str]:
    """The text without any sep= line, and the delimiters to try."""
    declared = re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE)
    return (text[declared.end() :], declared[1]) if declared else (text, _DELIMITERS)


def split_rows(text: str, delimiter: str, path: Path, lines_before: int = 0) -> list[Row]:
    """The rows that are not empty, with their cells trimmed and no empty cells at the end."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                line = lines_before + reader.line_num
                rows.append((line, [re.sub("^\N{MINUS SIGN}(?=[\\d.,])", "-", cell) for cell in cells]))
    except csv.Error as error:
        raise InputError(f"{path}: line {lines_before + reader.line_num}: {error}; check its quotes") from None
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def parse_numbers(cells: list[tuple[int, str]], delimiter: str, path: Path) -> Floats:
    """Numbers with a decimal point or a decimal comma, where the file leaves no doubt which."""
    for line, cell in cells:
        if not NUMBER.fullmatch(cell):
            raise InputError(f"{path}: line {line}: {cell!a} is not a number; write it as 1234.5, with no unit")
    points, commas = ([(line, cell) for line, cell in cells if mark in cell] for mark in ".,")
    unexpected = points if delimiter == ";" else commas
    if (points and commas) or (unexpected and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in unexpected)):
        line, cell = unexpected[0]
        mend = "use one decimal mark throughout and no thousands separator; a comma-separated file needs points"
        raise InputError(f"{path}: line {line}: the mark in {cell!r} could be decimal or thousands; {mend}")
    return np.array([float(cell.replace(",", ".")) for _, cell in cells])
