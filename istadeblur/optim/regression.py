"""Sparse regression on a matrix: one lambda, a path of them, or the one that cross-validates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError, UsageError
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.operators import Functions
from istadeblur.optim.priors import pointwise
from istadeblur.optim.problem import Problem
from istadeblur.optim.solvers import choice, driver
from istadeblur.settings import Solving
from istadeblur.settings.regression import Regression
from istadeblur.specs import as_printed

_PRIORS = {"l1": pointwise.L1, "ridge": pointwise.RIDGE, "l0": pointwise.L0}
_FOLDS = 5
_CANDIDATES = 41
_PAST_THE_BEST = 6  # candidates in a row that predict worse, before the search gives up
_ROUGH = Solving(tol=1e-3, iterations=1000)  # enough to rank lambdas


@dataclass(frozen=True)
class Fit:
    solution: driver.Solution
    lam: float
    intercept: Array  # one for each column of the observations
    path: tuple[Array, Array] | None  # lambdas, and the coefficients at each
    validation: tuple[Array, Array] | None  # lambdas, and the error on held-out rows at each


class _Design:
    """One matrix and its observations, ready to be solved at any lambda."""

    def __init__(self, matrix: Array, y: Array, options: Regression, solving: Solving) -> None:
        self.solving, self.prior = solving, options.prior
        self.weight = 1 / len(y) if options.per_sample else 1.0
        self.means = matrix.mean(0) * options.intercept, y.mean(0) * options.intercept
        matrix, self.y = matrix - self.means[0], np.ascontiguousarray(y - self.means[1])
        lengths = np.linalg.norm(matrix, axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1).reshape(-1, *[1] * (y.ndim - 1))
        # Columns in different units slow every solver. A named one keeps its textbook iterates.
        self.scales = self.lengths if solving.implied() is None else np.ones_like(self.lengths)
        self.matrix = matrix / self.scales.ravel()
        self.adjoint = self.matrix.conj().T
        probe: Array = np.random.default_rng(0).standard_normal((matrix.shape[1],))
        for _ in range(20):
            probe = self.adjoint @ (self.matrix @ (probe / (np.linalg.norm(probe) or 1)))
        self.lip = 1.05 * self.weight * float(np.linalg.norm(probe)) or 1.0

    def intercept(self, x: Array) -> Array:
        return np.asarray(self.means[1] - self.means[0] @ x)

    def lambdas(self, count: int) -> Array:
        """From where the coefficients vanish, down to where the prior hardly acts."""
        pulls = np.abs(self.adjoint @ self.y) * self.scales
        top, span = {
            "l1": (pulls.max(), 1e-4),
            "l0": (0.5 * np.max(pulls / self.lengths) ** 2, 1e-6),
            "ridge": (10 * np.max(self.lengths) ** 2, 1e-8),
        }[self.prior]
        return self.weight * (top or 1.0) * np.geomspace(1, span, count)

    def solve(self, lam: float, start: Array | None = None) -> driver.Solution:
        if start is None and self.prior == "l0":
            # Hard thresholding finds only a local minimum; l1 leads it to a good one.
            threshold = math.sqrt(2 * lam * self.weight)
            start = self._run(pointwise.L1, threshold / 2 * self.lengths.min(), None).x
        return self._run(_PRIORS[self.prior], lam, start)

    def _run(self, prior: pointwise.Pointwise, lam: float, start: Array | None) -> driver.Solution:
        scales: Any = self.scales
        scaled = pointwise.Pointwise(
            lambda u: prior.norm(u / scales),
            lambda v, step: prior.shrink(v / scales, step / scales**2) * scales,
        )
        operator = Functions(self.matrix.dot, self.adjoint.dot)
        problem = Problem(operator, LeastSquares.uniform(self.y, self.weight), scaled, lam)
        x0 = np.zeros((len(scales), *self.y.shape[1:]), self.y.dtype)
        x0 += 0 if start is None else start * scales
        stopping = choice.stopping(self.solving, pace=1e-6, change=1e-10, most=100_000)
        found = driver.run(choice.shrinkage(problem, x0, self.solving, self.lip), stopping)
        return replace(found, x=found.x / scales)

    def follow(self, lambdas: Array) -> Iterator[Array]:
        x = None
        for lam in lambdas:
            x = self.solve(lam, None if self.prior == "l0" else x).x
            yield x


def fit(
    matrix: Array,
    y: Array,
    options: Regression,
    solving: Solving,
    start: Array | str | None = None,
    on_progress: Callable[[str, float], None] = lambda stage, share: None,
) -> Fit:
    """`y` is one signal, or one in each column. `start` is an array or an --init word."""
    if solving.algorithm == "admm":
        raise UsageError("ADMM needs a convolution, not a matrix; use --algorithm fista.")
    y = y.astype(np.result_type(matrix, y, np.float64))
    design = _Design(matrix, y, options, solving)
    lam, validation = options.lam, None
    if lam is None:
        validation = _cross_validate(matrix, y, options, design.lambdas(_CANDIDATES), on_progress)
        lam = as_printed(validation[0][np.argmin(validation[1])])
    on_progress("solving", 0)
    solution = design.solve(lam, _start(start, design))
    path = None
    if options.path:
        lambdas = design.lambdas(options.path)
        path = lambdas, np.array(list(design.follow(lambdas)))
    return Fit(solution, lam, design.intercept(solution.x), path, validation)


def _start(start: Array | str | None, design: _Design) -> Array | None:
    shape = (len(design.scales), *design.y.shape[1:])
    if start is None:
        return None
    if not isinstance(start, str):
        if start.size != math.prod(shape):
            raise InputError(f"--init has the shape {start.shape}, but the solution has {shape}.")
        return start.reshape(shape)
    if start == "random":
        return np.random.default_rng(0).standard_normal(shape)
    return np.zeros(shape) if start == "zero" else design.adjoint @ design.y * design.scales


def _cross_validate(
    matrix: Array,
    y: Array,
    options: Regression,
    lambdas: Array,
    on_progress: Callable[[str, float], None],
) -> tuple[Array, Array]:
    if len(y) < 3:
        raise InputError("Cross-validation needs at least 3 observations; give --lambda.")
    folds = np.random.default_rng(0).permutation(len(y)) % _FOLDS
    tests = [folds == fold for fold in np.unique(folds)]
    designs = [_Design(matrix[~test], y[~test], options, _ROUGH) for test in tests]
    # A summed data term is smaller on fewer rows, so lambda shrinks with it.
    paths = [
        design.follow(lambdas * (1 if options.per_sample else len(design.y) / len(y)))
        for design in designs
    ]
    errors: list[float] = []
    for solutions in zip(*paths, strict=True):
        misses = [
            matrix[test] @ x + design.intercept(x) - y[test]
            for test, design, x in zip(tests, designs, solutions, strict=True)
        ]
        errors.append(float(np.linalg.norm(np.concatenate(misses))))
        on_progress("cross-validating", len(errors) / len(lambdas))
        if min(errors[-_PAST_THE_BEST:]) > 1.05 * min(errors):
            break
    return lambdas[: len(errors)], np.array(errors)
