"""The limits that a container or a batch system sets. They can stand on this process's group, or on any above it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = (  # of version 2 and of version 1: the limit, the use, and the prefix in memory.stat
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def free_memory() -> Iterator[int]:
    """Bytes left under each limit. Cached files count as free, since the kernel gives them up."""
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(ValueError):
                (limit,), used = map(int, _words(group / limit_file)), sum(map(int, _words(group / use_file)))
                words = _words(group / "memory.stat")
                counts = dict(zip(words[::2], words[1::2], strict=True))
                cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                yield max(0, limit - max(0, used - cached))


def cpu_quotas() -> Iterator[float]:
    """How many cores' worth of time each quota allows."""
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        with suppress(ValueError):
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                yield quota / period


def _groups(controller: str) -> set[Path]:
    """A container may see its own group as the root, so the roots always count."""
    groups = {_MOUNT, _MOUNT / controller}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                groups |= {_MOUNT / controllers / group for group in (own, *own.parents)}
    return groups


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
