"""What a run records. Row 0 is the starting point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from istadeblur.arrays import Array


@dataclass(frozen=True)
class History:
    data_term: Array
    penalty: Array  # lambda times the prior; NaN for a prior without a value
    runtime: Array  # the solver's cumulative seconds, without compilation
    step_size: Array  # 1 / L; NaN for ADMM
    error: Array  # mean squared distance from a reference, over its range; NaN without one

    @property
    def objective(self) -> Array:
        """J at each iteration."""
        total: Array = self.data_term + self.penalty
        return total

    @property
    def psnr(self) -> Array:
        decibels: Array = -10 * np.log10(np.maximum(self.error, 1e-20))
        return decibels

    @property
    def iterations(self) -> int:
        return len(self.runtime) - 1

    def scaled(self, objective: float, error: float) -> "History":
        data_term, penalty = objective * self.data_term, objective * self.penalty
        return replace(self, data_term=data_term, penalty=penalty, error=error * self.error)


def summed(histories: Sequence[History]) -> History:
    """The history of a whole picture from those of its parts, each carried on at its last row."""
    rows = np.arange(max(history.iterations for history in histories) + 1)

    def total(column: str) -> Array:
        return np.asarray(sum(getattr(each, column).take(rows, mode="clip") for each in histories))

    step_size = total("step_size") / len(histories)
    return History(
        total("data_term"), total("penalty"), total("runtime"), step_size, total("error")
    )
