"""Some network file systems have no file locks."""

import sys
import tempfile
from pathlib import Path


def can_lock(folder: Path) -> bool:
    """Whether files here take the kind of lock that ends with its process."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, suffix=".unfinished") as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
