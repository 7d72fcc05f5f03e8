"""One matrix and its observations, ready to be solved at any lambda."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.operators import Functions
from istadeblur.optim.priors import pointwise
from istadeblur.optim.problem import Point, Problem
from istadeblur.optim.solvers import choice, driver, matrix_admm
from istadeblur.optim.solvers.homotopy import homotopy
from istadeblur.settings import Solving
from istadeblur.settings.regression import Regression

ROUGH = Solving(tol=1e-3, iterations=1000)  # enough to rank lambdas
_TINY = 1e-4  # of the largest lambda that makes sense
_STAGE = Solving(tol=1e-4, iterations=3000)
_PRIORS = {"l1": pointwise.L1, "ridge": pointwise.RIDGE, "l0": pointwise.L0}
_GAP = 1000  # times the auto rule's tolerance; the gap is a loose bound
_ROUNDING = 1e-15
_SCOUTED = 10  # lambdas of l1, each of which proposes the non-zeros


class Design:
    def __init__(self, matrix: Array, y: Array, options: Regression, solving: Solving) -> None:
        self.solving, self.options = solving, options
        self.weight = 1 / len(y) if options.per_sample else 1.0
        self.means = tuple(each.mean(0) * bool(options.intercept) for each in (matrix, y))
        matrix, self.y = matrix - self.means[0], np.ascontiguousarray(y - self.means[1])
        self.shape = (matrix.shape[1], *y.shape[1:])  # of x
        lengths = np.linalg.norm(matrix, axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1).reshape(-1, *[1] * (y.ndim - 1))
        # Columns in different units slow every solver. A named one keeps its textbook iterates,
        # but ADMM has none to keep: the textbook leaves its rho open.
        self._is_textbook = solving.implied() not in (None, "admm") or solving.lip is not None
        self.scales = np.ones_like(self.lengths) if self._is_textbook else self.lengths
        self.matrix = matrix / self.scales.ravel()
        self.adjoint = self.matrix.conj().T
        probe: Array = np.random.default_rng(0).standard_normal((matrix.shape[1],))
        for _ in range(20):
            probe = self.adjoint @ (self.matrix @ (probe / (np.linalg.norm(probe) or 1)))
        self.lip = 1.05 * self.weight * float(np.linalg.norm(probe)) or 1.0
        self._residual = self.y  # the best dual point so far
        is_admm = solving.algorithm == "admm"
        self._ridge = matrix_admm.by_singular_values(self.matrix, self.weight) if is_admm else None

    def intercept(self, x: Array) -> Array:
        return np.asarray(self.means[1] - self.means[0] @ x)

    def lambdas(self, count: int) -> Array:
        """From where the coefficients vanish, down to where the prior hardly acts."""
        pulls = np.abs(self.adjoint @ self.y) * self.scales
        top, span = {
            "l1": (pulls.max(), 1e-4),
            "l0": (0.5 * np.max(pulls / self.lengths) ** 2, 1e-6),
            "ridge": (10 * np.max(self.lengths) ** 2, 1e-8),
        }[self.options.prior]
        return self.weight * (top or 1.0) * np.geomspace(1, span, count)

    def start(self, init: Array | str) -> Array:
        """`init` is an array or an --init word."""
        if not isinstance(init, str):
            if init.size != math.prod(self.shape):
                raise InputError(
                    f"--init has the shape {init.shape}, but the solution has {self.shape}."
                )
            return init.reshape(self.shape)
        if init == "random":
            return np.random.default_rng(0).standard_normal(self.shape)
        return np.zeros(self.shape) if init == "zero" else self.adjoint @ self.y * self.scales

    def solve(self, lam: float, start: Array | None = None) -> driver.Solution:
        """With no start, easier problems lead up to the one that is asked for.

        Hard thresholding finds only a local minimum, and l1 leads to a good one.
        """
        if count := self.options.nonzeros:
            return self._run_sparse(count, self._scout(count) if start is None else start)
        if start is None and self.options.prior == "l0":
            threshold = math.sqrt(2 * lam * self.weight)
            start = self._run(pointwise.L1, threshold / 2 * self.lengths.min(), None).x
        prior = _PRIORS[self.options.prior]
        is_free = not (self._is_textbook or self.solving.given("iterations", "stop", "tol"))
        if start is None and is_free and 0 < lam < _TINY * self.lambdas(1)[0]:
            return self._run(prior, lam, self._near_optimum(lam), is_near=True)
        return self._run(prior, lam, start)

    def follow(self, lambdas: Array) -> Iterator[Array]:
        x = None
        for lam in lambdas:
            x = self.solve(lam, None if self.options.prior == "l0" else x).x
            yield x

    def _near_optimum(self, lam: float) -> Array:
        """A step shrinks x by lambda, so with a tiny one it hardly moves what A does not see."""
        matrix, signals = self.matrix * self.scales.ravel(), self.y.reshape(len(self.y), -1).T
        if self.options.prior == "ridge":
            left, singular, rows = np.linalg.svd(matrix, full_matrices=False)
            gains = singular / (singular**2 + 2 * lam / self.weight)
            return np.asarray((rows.conj().T * gains) @ (left.conj().T @ self.y))
        if np.isrealobj(self.y):
            found = [homotopy(matrix, y, lam / self.weight) for y in signals]
            return np.transpose(found).reshape(self.shape)
        top, x = self.lambdas(1)[0], np.zeros(self.shape)
        for stage in np.geomspace(top, lam, min(math.ceil(math.log(top / lam, 4)), 24) + 1)[1:-1]:
            x = self._run(pointwise.L1, stage, x, _STAGE).x  # continuation (Hale, Yin & Zhang 2008)
        return x

    def _scout(self, count: int) -> Array:
        """For each signal, the best fit by `count` columns that the path of l1 leads to."""
        # On columns of length 1, l1 favours none of them for its units.
        unit = self.matrix * (self.scales / self.lengths).ravel()
        scout, x, found = Design(unit, self.y, Regression(), ROUGH), None, []
        for lam in scout.lambdas(_SCOUTED):
            x = scout.solve(lam, x).x
            found.append(scout._run_sparse(count, x))
        misses = [np.linalg.norm(each.prediction - self.y, axis=0, keepdims=True) for each in found]
        choices = np.array([each.x for each in found])
        best: Array = np.take_along_axis(choices, np.argmin(misses, 0)[None], 0)[0] / self.lengths
        return best

    def _run_sparse(self, count: int, start: Array) -> driver.Solution:
        # From a start with more non-zeros, the first step would raise J and be refused.
        prior = pointwise.at_most(count)
        return self._run(prior, 1.0, prior.shrink(start, self.scales**-2.0))

    def _run(
        self,
        prior: pointwise.Pointwise,
        lam: float,
        start: Array | None,
        solving: Solving | None = None,
        is_near: bool = False,
    ) -> driver.Solution:
        scales: Any = self.scales
        scaled = pointwise.Pointwise(
            lambda u: prior.norm(u / scales),
            lambda v, step: prior.shrink(v / scales, step / scales**2) * scales,
        )
        operator = Functions(self.matrix.dot, self.adjoint.dot)
        problem = Problem(operator, LeastSquares.uniform(self.y, self.weight), scaled, lam)
        x0, solving = np.zeros(self.shape, self.y.dtype), solving or self.solving
        x0 += 0 if start is None else start * scales
        if self._ridge:
            steps = matrix_admm.admm(problem, x0, self._ridge, solving)
        else:
            steps = choice.shrinkage(problem, x0, solving, self.lip)
        stopping = choice.stopping(solving, pace=1e-6, change=1e-10, most=100_000)
        if is_near:  # there is too little change left to measure the pace by
            stopping = replace(stopping, unseen=stopping.tol / 100 * np.sqrt(np.mean(abs(x0) ** 2)))
        if lam and prior in (pointwise.L1, pointwise.RIDGE):
            floor = 1 - _GAP * stopping.tol
            stopping = replace(
                stopping, is_optimal=lambda at: self._dual_bound(at, prior) >= floor * at.objective
            )
        found = driver.run(steps, stopping)
        return replace(found, x=found.x / scales)

    def _dual_bound(self, at: Point, prior: pointwise.Pointwise) -> float:
        """A value that J cannot go under. What J has above it is the duality gap.

        Any residual gives one. That of a larger lambda may give the best, so the best is kept.
        """
        lam, norm = at.problem.lam, np.linalg.norm

        def bound(residual: Array) -> float:
            pulls = np.abs(self.scales * (self.adjoint @ residual))
            # So slight a pull could lower J by no more than its rounding.
            rounding = _ROUNDING * norm(residual, axis=0) * norm(self.y, axis=0)
            pulls = self.weight * np.maximum(pulls - self.lengths * np.sqrt(rounding), 0)
            conjugate = 0.0
            if prior is pointwise.RIDGE:
                conjugate = np.sum(pulls**2) / (4 * lam)
            elif pulls.max() > lam:
                residual = residual * (lam / pulls.max())
            return float(self.weight * np.vdot(residual, self.y - residual / 2).real - conjugate)

        best, self._residual = max(
            ((bound(each), each) for each in (self.y - at.prediction, self._residual)),
            key=lambda pair: pair[0],
        )
        return best
