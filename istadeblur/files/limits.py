"""The largest inputs that are read. Each is checked before anything is decoded."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MAX_PIXELS = 10**11  # in all planes together
MAX_PSF_PIXELS = 512**3
MAX_TEXT_BYTES = 256 * 2**20
# Pillow stops at 179 megapixels. That guard is the whole process's, so only the command lifts it.
lifts_pillows_guard = False
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def installed_memory(unknown: int = sys.maxsize) -> int:
    """Bytes of RAM, or a container's or a job's limit; `unknown` if the system won't say."""
    return min([_physical_memory() or unknown, *_group_limits()])


def _physical_memory() -> int:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX is eight words of 64 bits. It starts with its size, and then the total.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[1])
    try:
        return max(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), 0)
    except (AttributeError, OSError, ValueError):
        return 0


def _group_limits() -> Iterator[int]:
    """Of this process's cgroup and of each above it, where Slurm and systemd set theirs."""
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # versions 1 and 2
            group = Path(own.lstrip("/"))
            for each in (group, *group.parents):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    yield int((_ALL_GROUPS / controllers / each / name).read_text())
