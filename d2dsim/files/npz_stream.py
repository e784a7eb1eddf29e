"""Writing an .npz file a few rows at a time, in memory that does not grow with it."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.errors import InputError
from d2dsim.files import atomic

Rows = Mapping[str, NDArray[Any]]


def write_rows(path: Path, blocks: Iterable[Rows], count: int, whole: Mapping[str, Any]) -> None:
    """A new file of `count` rows in each array of the blocks, and the arrays of `whole`.

    A zip file takes one member at a time. So the largest goes straight in, and the rest wait in nameless files.
    Its directory is written last: without that, NumPy does not open even the draft that a kill leaves behind.
    """
    blocks = iter(blocks)
    with atomic.creating(path) as file, zipfile.ZipFile(file, "w") as archive, ExitStack() as stack:
        first = next(blocks)
        sizes = {name: rows[0].nbytes * count for name, rows in first.items()}
        largest = max(sizes, key=sizes.__getitem__)
        _require_room(path, 2 * sum(sizes.values()) - sizes[largest])
        waiting = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in sizes.keys() - {largest}
        }
        with _member(archive, largest) as member:
            sinks: dict[str, IO[bytes]] = {largest: member, **waiting}
            for name, rows in first.items():
                header = {"descr": rows.dtype.str, "fortran_order": False, "shape": (count, *rows.shape[1:])}
                np.lib.format.write_array_header_1_0(sinks[name], header)
            for block in chain([first], blocks):
                for name, rows in block.items():
                    sizes[name] -= sinks[name].write(rows.astype(first[name].dtype, copy=False).tobytes())
        assert not any(sizes.values()), "the blocks are not the rows that the headers promise"
        for name in sorted(waiting):
            waiting[name].seek(0)
            with _member(archive, name) as member:
                shutil.copyfileobj(waiting[name], member)
        for name, value in whole.items():
            with _member(archive, name) as member:
                np.save(member, value, allow_pickle=False)


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    return archive.open(f"{name}.npy", "w", force_zip64=True)


def _require_room(path: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(path.parent).free):
        problem = f"needs {needed / 1e9:,.1f} GB of disk, and {free / 1e9:,.1f} GB is free"
        raise InputError(f"{path}: {problem}; make fewer samples, or write it elsewhere")
