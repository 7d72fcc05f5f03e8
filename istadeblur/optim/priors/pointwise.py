"""Priors that treat each element alone, so that bounds only clip their prox."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.optim.problem import UNBOUNDED, Bounds, Prox


@dataclass(frozen=True)
class Pointwise:
    norm: Callable[[Array], float]
    shrink: Callable[[Array, Any], Array]  # given one step, or one for each element
    window: Window = ()

    def value(self, x: Array) -> float:
        return float(self.norm(x[..., *self.window]))

    def make_prox(self, bounds: Bounds) -> Prox:
        if bounds == UNBOUNDED:
            return self.shrink
        return lambda v, step: np.clip(self.shrink(v, step), *bounds)

    def within(self, window: Window) -> "Pointwise":
        return replace(self, window=window)


def sum_of_magnitudes(x: Array) -> float:
    return float(np.sum(np.abs(x), dtype=np.float64))


def soft_threshold(v: Array, step: float | Array) -> Array:
    shrunk: Array
    if v.dtype.kind == "c":
        shrunk = np.sign(v) * np.maximum(np.abs(v) - step, 0)
    else:
        shrunk = v - np.clip(v, -step, step)
    return shrunk


def hard_threshold(v: Array, step: float) -> Array:
    return np.where(np.abs(v) ** 2 > 2 * step, v, 0)


def weighted_l1(weights: Array) -> Pointwise:
    return Pointwise(
        lambda x: sum_of_magnitudes(weights * x), lambda v, step: soft_threshold(v, step * weights)
    )


def at_most(count: int) -> Pointwise:
    """No more than `count` non-zeros in each column (Blumensath & Davies 2009)."""

    def keep_largest(v: Array, step: float | Array) -> Array:
        # What zeroing an element costs, which matters where each has its own step.
        dropped = np.argpartition(-(np.abs(v) ** 2) / step, count - 1, axis=0)[count:]
        kept = v.copy()
        np.put_along_axis(kept, dropped, 0, axis=0)
        return kept

    return Pointwise(lambda x: 0.0, keep_largest)


L1 = Pointwise(sum_of_magnitudes, soft_threshold)
L0 = Pointwise(lambda x: float(np.count_nonzero(x)), hard_threshold)
RIDGE = Pointwise(lambda x: sum_of_magnitudes(x * x), lambda v, step: v / (1 + 2 * step))
NONE = Pointwise(lambda x: 0.0, lambda v, step: v.copy())
