"""Stopping before memory runs out, as the system would kill the process without a word."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fstasr.core.errors import FstasrError

_WORTH_ASKING = 1 << 28
_GROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)
"""A container's limit, and what it holds that cannot be dropped, in the two versions of cgroups."""


def check_room(size: int) -> None:
    """Raise `MemoryError` if so many more bytes would not fit."""
    if size > _WORTH_ASKING and size > (free := free_bytes()):
        raise MemoryError(f"it needs about {size / 1e9:.1f} GB more, and {free / 1e9:.1f} are free")


def free_bytes() -> float:
    """Infinite where unknown, as on Windows, whose allocations fail by themselves."""
    known = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError, ValueError):
        fields = _fields(Path("/proc/meminfo"))
        known.append(1024 * (fields["MemAvailable:"] + fields["SwapFree:"]))
    for limit, statistics, held in _GROUPS:
        with suppress(OSError, KeyError, ValueError):
            group = Path("/sys/fs/cgroup")
            known.append(int((group / limit).read_text()) - _fields(group / statistics)[held])
    return min(known)


def _fields(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}


@contextmanager
def needing_memory(stage: str, remedy: str) -> Iterator[None]:
    """Report a lack of memory as a fault of this stage."""
    try:
        yield
    except MemoryError as error:
        raise FstasrError(
            f"{stage} would outgrow this machine's memory ({error or 'none is left'}); {remedy}"
        ) from None
