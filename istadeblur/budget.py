"""What a run may use: cores, memory and a cluster; and where it tells how it is going."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import psutil
from scipy import fft

from istadeblur import cores
from istadeblur.errors import InputError
from istadeblur.files.limits import installed_memory
from istadeblur.psf import Psf
from istadeblur.settings import Resources

OnProgress = Callable[[str, float], None]  # a stage, and the share done of planning or of solving

MEBIBYTE = 2**20
PROCESS_BYTES = 260 * MEBIBYTE  # Python, the libraries, the compiler and what planning leaves
_DRAWING_BYTES, _SHOWN_BYTES = 80 * MEBIBYTE, 42 * MEBIBYTE  # Matplotlib; each channel's views
_MOST_COPIES = 3  # of the process; a search has few more things to do at once
_MOST_COPIED = 400 * MEBIBYTE  # a larger process works on larger arrays, which threads share well
MOST_SHOWN = 6  # channels, on a figure or a page


@dataclass
class Budget:
    jobs: int
    memory: int  # for the whole process
    scheduler: str | None = None
    tell: OnProgress = lambda stage, share: None
    offer: Callable[[Psf, float], None] = lambda psf, share: None  # each blur that a search weighs
    held: int = 0  # of the memory, by pictures
    drawing: int = 0  # and for a figure or a page

    @classmethod
    def of(
        cls, resources: Resources, is_sharing: bool = False, tell: OnProgress | None = None
    ) -> "Budget":
        """A run that shares the machine with other files gets one core."""
        jobs = 1 if is_sharing else resources.jobs or core_count()
        memory = resources.max_memory or default_memory()
        return cls(jobs, memory, resources.scheduler, tell or cls.tell)

    @property
    def free(self) -> int:
        return self.memory - self.held - self.drawing - PROCESS_BYTES

    @property
    def largest_picture(self) -> int:
        """The bytes past which a picture stays on disk, if its format allows."""
        return max(self.memory - PROCESS_BYTES, 0) // 8

    @property
    def copies(self) -> int:
        """Of this process, that may run beside it. Job schedulers count each one's memory whole."""
        if not cores.can_fork() or _resident_bytes() > _MOST_COPIED:
            return 0
        return max(min(self.jobs - 1, self.memory // _MOST_COPIED - 1, _MOST_COPIES), 0)

    def map(
        self,
        function: Callable[[Any], cores.Answer],
        items: Sequence[Any],
        stage: str,
        span: Sequence[float] = (0, 0),
    ) -> list[cores.Answer]:
        """For a function that suits `forked_out`. The work takes the job over `span`."""

        def tell(number: int) -> None:
            self.tell(stage, span[0] + (span[1] - span[0]) * number / len(items))

        def told(number: int) -> cores.Answer:
            tell(number)
            return function(items[number])

        copies = self.copies
        with fft.set_workers(1 if copies else self.jobs):
            if copies:
                return cores.forked_out(function, items, copies, tell)
            return cores.shared_out(told, range(len(items)))

    def reserve_drawing(self, channels: int) -> None:
        """Set aside what a figure or a page takes, since a solve's memory is not all given back."""
        self.drawing = _DRAWING_BYTES + _SHOWN_BYTES * min(channels, MOST_SHOWN)

    def require(self, solving: int, pictures: int = 0) -> None:
        if solving + pictures > self.free:
            # Twice, because a larger budget also keeps more of a streamed picture in memory.
            total = self.memory - self.free + pictures + 2 * solving
            needed = math.ceil(total / (10 * MEBIBYTE)) * 10
            raise InputError(
                f"A memory budget of {self.memory // MEBIBYTE}M is too little for this picture "
                f"and PSF; give --max-memory at least {needed}M."
            )


def _resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def core_count() -> int:
    """Within the process's affinity and a container's quota."""
    import loky  # slow to import, and a Dask worker never asks

    return int(loky.cpu_count())


def default_memory() -> int:
    """Half of what there is; of very little, all, since the process alone takes most of that."""
    total = installed_memory()
    return max(total // 2, min(total, 1 << 29))
