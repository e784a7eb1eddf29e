"""Which of the package's files a module can have compiled into its kernels."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from d2dsim\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)  # the one form that kernels use


@cache
def source_digest(module: str) -> str:
    """Changes with the text of the module, or of any that it imports, however indirectly."""
    found, pending = set[str](), [module.removeprefix("d2dsim.")]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()[:16]


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """The digest of one module's text, and the modules that it imports."""
    path = _path(name)
    text = path.read_bytes() if path else b""
    imported = []
    for home, names in _IMPORT.findall(text.decode()):
        submodules = (f"{home}.{word}" for word in re.findall(r"\w+", names))
        imported += [home, *filter(_path, submodules)]
    return hashlib.sha256(text).digest(), imported


@cache
def _path(name: str) -> Path | None:
    stem = _PACKAGE.joinpath(*name.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)
