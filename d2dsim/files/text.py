"""Text files, in whatever encoding and line ending they were saved."""

import codecs
import re
from pathlib import Path

from d2dsim.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def require_file(path: Path, limit: float = float("inf")) -> None:
    """Refuse a file that is missing, or has more than `limit` bytes."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {problem}; check the path")
    if path.stat().st_size > limit:
        raise InputError(f"{path}: is over the limit of {limit / 2**20:.0f} MiB for this format; use a smaller file")


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """The text, with \\n line ends. What the file marks itself wins over `encoding`.

    Bytes of an unknown code page are kept as surrogates and not guessed at. They do no harm in a
    comment or a title, and `require_decoded` refuses them in anything that is used.
    """
    require_file(path, limit)
    data = path.read_bytes()
    marked = marked_encoding(data)
    try:
        text = data.decode(marked or encoding or "utf-8", "surrogateescape")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}; use a name such as cp1252") from None
    except UnicodeError:
        raise InputError(f"{path}: is not valid {marked or encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text, in UTF-8")
    return re.sub(r"\r+\n?", lambda end: "\n" * (1 if "\n" in end[0] else len(end[0])), text).strip("\ufeff\x1a")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return marked


def require_decoded(text: str, where: str, mend: str) -> None:
    if re.search("[\udc80-\udcff]", text):
        shown = re.sub("[\udc80-\udcff]", "?", text)
        raise InputError(f"{where}: '{shown}' is not UTF-8, and the file does not name its code page; {mend}")
