"""How kernels are compiled and cached.

Numba's own cache misses edits to a callee or a constant in another file, and fails where the package folder is
read-only. So each module's kernels are cached in a user folder that is named after the source of that module and of
everything that it imports, however indirectly.
"""

import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event

from d2dsim.numerics.sources import source_digest

_F = TypeVar("_F", bound=Callable[..., Any])

# No fast math. The order of operations guards against underflow. And a compiler that is free to fuse products with
# sums chooses differently in each copy of a kernel, so a run that compiles would differ from one that loads the cache.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile a function that allocates nothing. Its slices then cost no reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: _F) -> _F:
    """Compile a small kernel into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating(function: _F) -> _F:
    """Compile a function that makes or returns arrays."""
    return _compile(function, _nrt=True)


class Pinned(Generic[_F]):
    """A kernel that is always called with arguments of the same types, so they are looked up only once.

    The look-up takes longer than a node's whole step. `call` checks nothing after its first use.
    """

    def __init__(self, function: _F) -> None:
        self._dispatcher: Any = function
        self.call: _F = cast(_F, self._first_call)

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


def _compile(function: _F, **options: bool) -> _F:
    folder, users_folder = _cache_folder(function.__module__), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        compiled = numba.njit(cache=bool(folder), **_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if folder and hasattr(compiled, "compile"):
        compiled.compile = _lock(str(_cache_root()))(compiled.compile)
    return cast(_F, compiled)


@cache
def _lock(folder: str) -> FileLock:
    """Processes compile in turn: they then share the work, and cannot mix up the files of the cache."""
    return FileLock(Path(folder) / "compiling.lock")


@cache
def _cache_root() -> Path | None:
    """A writable folder for kernels, or None to compile in every process."""
    with suppress(OSError, RuntimeError):
        base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(base) / "d2dsim-kernels"
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
        return root
    return None


@cache
def _cache_folder(module: str) -> str:
    """The folder for this version of a module's kernels, or "" if there is none."""
    root = _cache_root()
    return str(root / source_digest(module)) if root else ""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow. Loading from the cache raises no compile event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if self.said or not compiling.data["dispatcher"].py_func.__module__.startswith("d2dsim."):
            return
        self.said = True
        later = "Later runs reuse them." if _cache_root() else "Set NUMBA_CACHE_DIR to a writable folder."
        logging.getLogger("d2dsim.numerics.jit").warning("Compiling kernels, which takes under a minute. %s", later)

    def on_end(self, compiling: Any) -> None:
        """Nothing is said afterwards."""


event.register("numba:compile", _CompileNotice())
