"""The largest inputs that are read. Each is checked before anything is decoded."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MAX_PIXELS = 10**11  # in all planes together
MAX_PSF_PIXELS = 512**3
MAX_TEXT_BYTES = 256 * 2**20
# Pillow stops at 179 megapixels. That guard is the whole process's, so only the command lifts it.
lifts_pillows_guard = False
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def installed_memory() -> int:
    """Bytes of RAM, or a container's or a job's limit, which psutil does not read."""
    import psutil  # --help loads this module

    return min([int(psutil.virtual_memory().total), *_group_limits()])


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
