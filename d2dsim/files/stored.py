"""Numeric arrays in .npy, .npz, .mat and .csv files, read a block at a time. Nothing is unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.errors import InputError, suggest
from d2dsim.files.matrix import read_matrix
from d2dsim.files.text import require_file
from d2dsim.machine import memory

Index = tuple[slice, ...]

_MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


@dataclass
class StoredArray:
    path: Path
    shape: tuple[int, ...]
    is_complex: bool
    _read: Callable[[Index], NDArray[Any]]
    names: tuple[list[str], ...] = ()  # along each axis, where the file has them

    def read(self, index: Index) -> NDArray[Any]:
        """One slice for each axis."""
        with _reading(self.path):
            return np.array(self._read(index), complex if self.is_complex else float)


def open_array(path: Path, variable: str | None) -> StoredArray:
    """`variable` names the array where the file holds several."""
    require_file(path)
    opener = {".npy": _npy, ".npz": _npz, ".mat": _mat, ".csv": _csv, ".tsv": _csv, ".txt": _csv}.get(
        path.suffix.lower()
    )
    if opener is None:
        raise InputError(f"{path}: unknown format; use .npy, .npz, .mat or .csv")
    with _reading(path):
        array = opener(path, variable)
    if 0 in array.shape:
        raise InputError(f"{path}: the array is empty; check how it was saved")
    return array


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, IndexError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read as {path.suffix} ({error}); save it again") from None


def _choose(path: Path, names: list[str], variable: str | None) -> str:
    if not names:
        raise InputError(f"{path}: holds no plain numeric array; save one, not sparse nor in a struct or cell")
    if variable is None and len(names) > 1:
        raise InputError(f"{path}: holds {', '.join(names[:20])}; name one with the setting `variable`")
    if variable is not None and variable not in names:
        raise InputError(f"{path}: holds no numeric array {variable!r}; {suggest(variable, names)}")
    return variable or names[0]


def _require_room(path: Path, shape: tuple[int, ...]) -> None:
    memory.require(32.0 * math.prod(shape), f"{path}: reading it whole", "save it as .npy or .mat v7.3, which stream")


def _header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    if dtype.kind not in "iufc":
        raise InputError(f"{path}: holds {dtype}, not numbers, and nothing is unpickled; save a numeric array")
    return shape, is_fortran, dtype


def _npy(path: Path, variable: str | None, offset: int = 0) -> StoredArray:
    with path.open("rb") as file:
        file.seek(offset)
        shape, is_fortran, dtype = _header(path, file)
        start = file.tell()

    def read(index: Index) -> NDArray[Any]:  # mapped anew each time, so that old pages leave memory
        return np.memmap(path, dtype, "r", start, shape, "F" if is_fortran else "C")[index]

    return StoredArray(path, shape, dtype.kind == "c", read)


def _npz(path: Path, variable: str | None) -> StoredArray:
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        member = archive.getinfo(_choose(path, names, variable) + ".npy")
        file = archive.open(member)  # outlives the archive, so that a long trace is unpacked only once
    if member.compress_type == zipfile.ZIP_STORED:
        file.close()
        with path.open("rb") as raw:
            raw.seek(member.header_offset + 26)  # the lengths of the name and the extra field
            return _npy(path, None, member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4))))
    shape, is_fortran, dtype = _header(path, file)
    start, flip = file.tell(), slice(None, None, -1 if is_fortran else 1)
    outer, *inner = shape[flip]

    @cache
    def whole() -> NDArray[Any]:
        _require_room(path, shape)
        return rows(0, outer)

    def rows(first: int, stop: int) -> NDArray[Any]:
        size = math.prod(inner) * dtype.itemsize
        file.seek(start + first * size)
        return np.frombuffer(file.read((stop - first) * size), dtype).reshape(stop - first, *inner)

    def read(index: Index) -> NDArray[Any]:
        first, stop, _ = index[flip][0].indices(outer)
        block = (whole() if stop - first == outer else rows(first, stop))[(slice(None), *index[flip][1:])]
        return block.T if is_fortran else block

    return StoredArray(path, shape, dtype.kind == "c", read)


def _mat(path: Path, variable: str | None) -> StoredArray:
    import h5py
    from scipy import io

    if h5py.is_hdf5(path):
        return _mat_v73(path, variable)
    try:
        shapes = {name: shape for name, shape, kind in io.whosmat(path) if kind in _MATLAB_NUMBERS}
        name = _choose(path, list(shapes), variable)
        _require_room(path, shapes[name])
        array = io.loadmat(path, variable_names=[name])[name]
    except io.matlab.MatReadError as error:
        raise ValueError(error) from None
    return StoredArray(path, array.shape, array.dtype.kind == "c", array.__getitem__)


def _mat_v73(path: Path, variable: str | None) -> StoredArray:
    """HDF5, with the axes in reverse order and complex numbers as pairs."""
    import h5py

    def is_numeric(file: Any, name: str) -> bool:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink) or not isinstance(file[name], h5py.Dataset):
            return False
        item, kind = file[name], file[name].attrs.get("MATLAB_class", "double")
        is_plain = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        is_here = not (item.external or item.is_virtual or "MATLAB_empty" in item.attrs)
        return is_plain and is_here and (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS

    with h5py.File(path, "r") as file:
        name = _choose(path, [name for name in file if is_numeric(file, name)], variable)
        shape, dtype = file[name].shape[::-1], file[name].dtype

    def read(index: Index) -> NDArray[Any]:
        with h5py.File(path, "r") as file:
            block = file[name][index[::-1]].T
        return np.asarray(block["real"] + 1j * block["imag"] if dtype.names else block)

    return StoredArray(path, shape, dtype.kind in "cV", read)


def _csv(path: Path, variable: str | None) -> StoredArray:
    matrix = read_matrix(path)
    return StoredArray(path, matrix.values.shape, False, matrix.values.__getitem__, matrix.names)
