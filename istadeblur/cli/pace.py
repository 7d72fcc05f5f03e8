"""One fraction for a whole job, and the time that is left."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

OnProgress = Callable[[str, float], None]  # as a Budget's, which --help must not import


def part_of(tell: OnProgress, start: float, stop: float) -> OnProgress:
    """For a step that takes a job from one fraction to another."""
    return lambda stage, share: tell(stage, start + share * (stop - start))


@dataclass
class Pace:
    """It trusts the expectation at first, and then more and more what it has seen."""

    expected: float  # seconds
    done: float = 0.0
    started: float = field(default_factory=time.monotonic)

    def reach(self, fraction: float) -> None:
        self.done = max(self.done, fraction)

    def __str__(self) -> str:
        """The time that is left."""
        weight = 0.1  # the expectation counts as so much of the job
        whole = (time.monotonic() - self.started + weight * self.expected) / (self.done + weight)
        minutes, seconds = divmod(math.ceil(whole * max(1 - self.done, 0)), 60)
        return f"{minutes}:{seconds:02}"
