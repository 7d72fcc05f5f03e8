"""What a solver is given: J(x) = datafit(A x) + lam * prior(x), within bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from istadeblur._jit import vectors
from istadeblur.arrays import Array, Window

Bounds = tuple[float, float]
UNBOUNDED: Bounds = (-math.inf, math.inf)
# ADMM's over-relaxation now, that of the next iteration, and this rho over the next.
Relaxation = tuple[float, float, float]


class Operator(Protocol):
    def forward(self, x: Array) -> Array: ...

    def adjoint(self, residual: Array) -> Array: ...


class Datafit(Protocol):
    is_quadratic: ClassVar[bool]  # its greatest curvature is the same everywhere

    def value(self, prediction: Array) -> float: ...

    def gradient(self, prediction: Array) -> Array: ...

    def shortfall(self, prediction: Array) -> Array:
        """The weighted y - A x, which is zero where the data asks for no change."""

    def divergence(self, prediction: Array, base: Array) -> float:
        """How far, at most, the value at `prediction` lies above the tangent at `base`."""

    def split(self, prediction: Array, rho: float, relax: Relaxation, state: Array) -> Array:
        """`split_step` with this term's pointwise prox."""

    def within(self, window: Window) -> "Datafit":
        """The part of this term that belongs to `window`."""


class Prox(Protocol):
    def __call__(self, v: Array, step: float, /) -> Array:
        """argmin of prior(x) + |x - v|^2 / (2 step) within the bounds, as a new array."""


class Prior(Protocol):
    def value(self, x: Array) -> float:
        """NaN for a prior that has none."""

    def make_prox(self, bounds: Bounds) -> Prox:
        """A prox for one run; it may keep buffers and a warm start."""

    def within(self, window: Window) -> "Prior":
        """The part of this term that belongs to `window`."""


@dataclass(frozen=True)
class Problem:
    operator: Operator
    datafit: Datafit
    prior: Prior
    lam: float
    bounds: Bounds = UNBOUNDED

    def within(self, window: Window) -> "Problem":
        """The share of J that belongs to `window`, so that overlapping tiles add up."""
        return replace(self, datafit=self.datafit.within(window), prior=self.prior.within(window))


class Point:
    """An x, with A x and the terms of J worked out once, when they are first needed."""

    def __init__(self, problem: Problem, x: Array, prediction: Array | None = None) -> None:
        self.problem, self.x, self._prediction = problem, x, prediction
        self._terms: tuple[float, float] | None = None

    @property
    def prediction(self) -> Array:
        if self._prediction is None:
            self._prediction = self.problem.operator.forward(self.x)
        return self._prediction

    @property
    def terms(self) -> tuple[float, float]:
        """The data term, and lambda times the prior."""
        if self._terms is None:
            misfit = self.problem.datafit.value(self.prediction)
            self._terms = misfit, self.problem.lam * self.problem.prior.value(self.x)
        return self._terms

    @property
    def objective(self) -> float:
        return sum(self.terms)

    def beyond(self, other: "Point", share: float) -> "Point":
        """self + share (self - other). A is linear, so this costs no application of it."""
        x = combine(1 + share, self.x, -share, other.x)
        return Point(self.problem, x, combine(1 + share, self.prediction, -share, other.prediction))


@dataclass(frozen=True)
class Step:
    point: Point
    accepted: bool = True  # false when the solver kept its last point because J rose
    size: float = math.nan  # 1 / L
    overshoots: bool = False  # a constant step that is too long for the curvature that it met


def flat(array: Array) -> Array:
    """A flat real view; a complex number becomes two."""
    array = array.ravel()
    return array.view(array.real.dtype) if array.dtype.kind == "c" else array


def combine(a: float, x: Array, b: float, y: Array) -> Array:
    out = np.empty(x.shape, x.dtype)
    vectors.combine(float(a), flat(x), float(b), flat(y), flat(out))
    return out


def squared_distance(x: Array, y: Array) -> float:
    return vectors.squared_distance(flat(x), flat(y))


def split_step(
    prox: Callable[[Array], Array], value: Array, relax: Relaxation, state: Array
) -> tuple[Array, Array]:
    """Update one of ADMM's splits z = K x, given `value` = K x. Returns z and the pull on K x.

    With the scaled multiplier u, the pull is z - u - K x. The one array `state` holds
    u + (1 - relaxation) z, which is all that the next iteration needs of both.
    """
    target = combine(1, state, relax[0], value)
    z = prox(target)
    vectors.end_split(flat(value), flat(z), relax, flat(state), flat(target))
    return z, target
