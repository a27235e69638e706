"""Allocate a result only if it fits."""

import sys
import time
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats

from .errors import TooLargeError

ASK_FOR_LESS = "ask for less at a time"

_ALWAYS_FITS = 64 * 2**20
_USABLE_SHARE = 0.9
_SECONDS_KEPT = 0.02  # too short to fill much memory in
# A container's limit, use and statistics, under versions 2 and 1 of Linux control groups.
_CONTROL_GROUPS = (
    (Path("/sys/fs/cgroup"), "memory.max", "memory.current"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def available_bytes() -> int:
    """The memory that this process can still take. Asking costs as much as a small screen does."""
    return _available_in(time.monotonic() // _SECONDS_KEPT)


@lru_cache(maxsize=1)
def _available_in(_moment: float) -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    for folder, limit, used in _CONTROL_GROUPS:
        try:
            room = int((folder / limit).read_text()) - int((folder / used).read_text())
            counts = dict(
                line.split() for line in (folder / "memory.stat").read_text().splitlines()
            )
        except (OSError, ValueError):  # no such group, or no limit
            continue
        reclaimable = int(counts.get("inactive_file", 0)) + int(counts.get("active_file", 0))
        available = min(available, room + reclaimable)
    if sys.platform == "linux":  # `ulimit -v` and `ulimit -d`, which other systems do not enforce
        import resource

        for kind, taken in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                available = min(available, cap - getattr(psutil.Process().memory_info(), taken))
    return max(available, 0)


def readable_size(size: float) -> str:
    """'49.4 GB' or '120 MB'."""
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"


def require(size: int, what: str, advice: str) -> None:
    """Raise TooLargeError unless `size` bytes are to be had."""
    if size > _ALWAYS_FITS and size > _USABLE_SHARE * (available := available_bytes()):
        raise TooLargeError(
            f"{what} needs {readable_size(size)}, and {readable_size(available)} of memory "
            f"is free; {advice}"
        )


def allocate(rows: int, columns: int, dtype: DTypeLike, advice: str) -> Floats:
    """An uninitialised matrix, or TooLargeError with `advice` on what to ask for instead."""
    size = rows * columns * np.dtype(dtype).itemsize
    what = f"a result of {rows:,} × {columns:,} numbers"
    require(size, what, advice)
    try:
        return np.empty((rows, columns), dtype)
    except MemoryError:  # under a cap, even a size that is too small to be checked may not fit
        raise TooLargeError(
            f"{what} needs {readable_size(size)}, and that much memory is not free; {advice}"
        ) from None
