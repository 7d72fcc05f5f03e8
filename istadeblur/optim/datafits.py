"""Data terms. A pixel of weight zero is not observed: a margin, a hole, a masked pixel."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from istadeblur._jit import photons, vectors
from istadeblur.arrays import Array, Window
from istadeblur.optim.problem import Relaxation, flat, split_step


def _only(weights: Array, window: Window) -> Array:
    kept = np.zeros_like(weights)
    kept[..., *window] = weights[..., *window]
    return kept


@dataclass(frozen=True)
class LeastSquares:
    """1/2 sum of w (A x - y)^2. A y at the ceiling is clipped: it says "at least this bright"."""

    y: Array
    weights: Array  # one for each real number in y
    ceiling: float = math.inf
    is_quadratic: ClassVar[bool] = True

    @classmethod
    def uniform(cls, y: Array, weight: float = 1.0) -> "LeastSquares":
        return cls(y, np.full_like(flat(y), weight))

    def _against(self, prediction: Array) -> tuple[Array, Array, Array, float]:
        return flat(prediction), flat(self.y), flat(self.weights), self.ceiling

    def value(self, prediction: Array) -> float:
        return 0.5 * vectors.weighted_squares(*self._against(prediction))

    def gradient(self, prediction: Array) -> Array:
        out = np.empty(self.y.shape, self.y.dtype)
        vectors.weighted_excess(*self._against(prediction), flat(out))
        return out

    def shortfall(self, prediction: Array) -> Array:
        gradient = self.gradient(prediction)
        return np.negative(gradient, out=gradient)

    def divergence(self, prediction: Array, base: Array) -> float:
        weights = flat(self.weights)
        return 0.5 * vectors.weighted_squares(flat(prediction), flat(base), weights, math.inf)

    def split(self, prediction: Array, rho: float, relax: Relaxation, state: Array) -> Array:
        pull = np.empty_like(state)
        vectors.split_squares(*self._against(prediction), rho, relax, flat(state), flat(pull))
        return pull

    def within(self, window: Window) -> "LeastSquares":
        return replace(self, weights=_only(self.weights, window))


@dataclass(frozen=True)
class Poisson:
    """The sum of w (m - y + y log(y / m)) at m = A x: photon counts' log-likelihood, 0 at best.

    Under `floor` it goes on as a straight line, so that a step into negative light is finite.
    """

    y: Array
    weights: Array
    floor: float
    ceiling: float = math.inf
    is_quadratic: ClassVar[bool] = False

    def _against(self, prediction: Array) -> tuple[Array, Array, Array, float, float]:
        return flat(prediction), flat(self.y), flat(self.weights), self.floor, self.ceiling

    def value(self, prediction: Array) -> float:
        return photons.loss(*self._against(prediction))

    def gradient(self, prediction: Array) -> Array:
        out = np.empty(self.y.shape, self.y.dtype)
        photons.slope(*self._against(prediction), flat(out))
        return out

    def shortfall(self, prediction: Array) -> Array:
        return LeastSquares(self.y, self.weights, self.ceiling).shortfall(prediction)

    def divergence(self, prediction: Array, base: Array) -> float:
        turn = self.gradient(prediction) - self.gradient(base)
        return float(np.sum(turn * (prediction - base), dtype=np.float64))

    def prox(self, v: Array, step: float) -> Array:
        """Among values of 0 or more. Unbounded, a pixel with no photons would pull without end."""
        reach = step * self.weights
        half = 0.5 * (v - reach)
        root = half + np.sqrt(half * half + reach * self.y)
        below = v - reach * (1 - self.y / self.floor)
        nearest = np.where(below < self.floor, np.maximum(below, 0), root)
        return np.where(self.y >= self.ceiling, np.maximum(nearest, v), nearest)

    def split(self, prediction: Array, rho: float, relax: Relaxation, state: Array) -> Array:
        return split_step(lambda v: self.prox(v, 1 / rho), prediction, relax, state)[1]

    def within(self, window: Window) -> "Poisson":
        return replace(self, weights=_only(self.weights, window))
