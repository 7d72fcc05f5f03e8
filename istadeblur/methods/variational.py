"""Minimise J for a prior that has a value and a prox, with any of the solvers."""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import UsageError
from istadeblur.imaging.blur import ZERO
from istadeblur.methods import photons
from istadeblur.methods.method import Method, Subproblem
from istadeblur.optim.problem import UNBOUNDED, Prior, Problem, Step
from istadeblur.optim.solvers import choice
from istadeblur.optim.solvers.driver import Stopping
from istadeblur.optim.solvers.splits import Rhos, deconvolve
from istadeblur.optim.varying import Varying

# ADMM's rhos set only its pace, and these finish a picture soonest.
LEAST_LAMBDA = 1e-7  # with less, the FFT solve would divide by nothing
_DATA, _DATA_POWER, _GRADIENT = 3.6, 0.33, 7  # times a power of lambda, and times lambda
_BOUNDS = 0.035  # of the data's rho, for a copy that only holds bounds and borders
_GAPS = 10, 3  # divide those two: where nothing is observed, the splits only hold x back
# Iterations; how far the data's rho has fallen at each, which frees the margins; how far the
# gradient's has risen; and the copy's share of its usual one.
_BRISK = (0, 5, 14), (1, 3, 12), (1, 1.4, 3.5), (1, 1, 1)
# For the tiles of a photo, when they take few steps: training/fit_schedule.py.
_HURRIED = (0, 2, 4, 6, 14), (0.58, 0.57, 1.7, 1.09, 12), (0.82, 2.77, 1.3, 4.42, 3.5), (1,) * 5
# Under a PSF that changes fast, x only moves towards its solve, and a falling rho would jolt it.
_STEADY = (0, 14), (1.6, 1.6), (2, 3.5), (1, 1)
_GENTLE = (8, 24), (1, 4), (1, 2.5), (1, 1)
_IN_ZEROS = (8, 24), (1, 1), (2, 5), (0.23, 0.46)  # there are no margins to free
_SETTLED = 24  # the iteration from which no rho changes
# For the auto rule. ADMM soon finishes all but a picture's rim, which is little of a tiled one.
# Bounds go on sharpening for long after that.
_PACE, _QUICK_PACE, _HURRIED_PACE = 0.15, 0.3, 0.6
_LEFT_TO_FINISH = 0.6  # of the noise; a finish makes up for smaller steps than this
# Of the contrast. Many enlargements have the least TV, or nearly, and x drifts among them.
_UNSEEN_DRIFT = 4e-5
CHANGE, _MOST_ITERATIONS = 1e-4, 1000


class Variational(Method):
    copy_rho: ClassVar[float | None] = None  # over lambda: about 1 over the size of what is kept
    mirrors: ClassVar[bool] = False  # ADMM can take the prior with a mirrored border

    def __post_init__(self) -> None:
        photons.check(self.model, self.solving)
        if self.solving.algorithm == "admm" and not self.suits_admm:
            cause = "--boundary reflect" if self.is_convolution else "this blur"
            raise UsageError(
                f"ADMM has no exact solve for --prior {self.model.prior} with {cause}; "
                "use --algorithm fista."
            )

    @abstractmethod
    def prior(self, sub: Subproblem) -> Prior: ...

    @property
    def suits_admm(self) -> bool:
        return self.is_convolution and (self.mirrors or self.model.boundary != "reflect")

    @property
    def algorithm(self) -> str:
        return self.solving.implied() or ("admm" if self.suits_admm else "fista")

    @property
    def length(self) -> int | None:
        return photons.length(self.solving) if self.multiplies else None

    def polished(self, sub: Subproblem, x: Array) -> Array:
        keeps_light = bool(self.model.keep_light)
        return photons.polished(sub, x, keeps_light) if keeps_light or sub.sky is not None else x

    def problem(self, sub: Subproblem) -> Problem:
        datafit = sub.noise.datafit(sub.y, sub.weights)
        return Problem(sub.forward.operator, datafit, self.prior(sub), sub.lam, sub.bounds)

    def solve(self, sub: Subproblem, x0: Array) -> tuple[Iterator[Step], Stopping]:
        problem, pace, unseen = self.problem(sub), _PACE, 0.0
        if self.multiplies:
            steps = photons.SOLVERS[self.algorithm].steps(problem, x0, sub)
            if (length := self.length) is not None:
                return steps, Stopping("never", 0, length)
        elif self.algorithm == "admm":
            rhos = functools.cache(functools.partial(self.rhos, sub))
            steps = deconvolve(problem, x0, lambda k: rhos(min(k, _SETTLED)))
            if sub.is_large and sub.bounds == UNBOUNDED:
                pace = _HURRIED_PACE if self._schedule(sub) is _HURRIED else _QUICK_PACE
            if self.solving.tol is None:
                is_rough = sub.is_draft and sub.is_large
                unseen = max(sub.noise.unseen, _LEFT_TO_FINISH * sub.noise_level * is_rough)
                unseen = _UNSEEN_DRIFT if self._only_enlarges(sub) else unseen
        else:
            lip = sub.noise.curvature / sub.blur.factor**2
            steps = choice.shrinkage(problem, x0, self.solving, lip)
        stopping = choice.stopping(self.solving, pace=pace, change=CHANGE, most=_MOST_ITERATIONS)
        return steps, replace(stopping, unseen=unseen)

    def rhos(self, sub: Subproblem, iteration: int) -> Rhos:
        lam, curvature = max(sub.lam, LEAST_LAMBDA), sub.noise.curvature
        data = _DATA * (lam / curvature) ** _DATA_POWER * curvature
        gradient = _GRADIENT * lam / sub.noise.spikiness
        if sub.has_gaps:
            data /= _GAPS[0]
            gradient /= 1 if self._only_enlarges(sub) else _GAPS[1]
        stages, *courses = self._schedule(sub)
        fall, rise, share = (float(np.interp(iteration, stages, course)) for course in courses)
        copy = self.copy_rho * lam if self.copy_rho else _BOUNDS * data * share
        return Rhos(data / fall, gradient * rise, copy)

    def _only_enlarges(self, sub: Subproblem) -> bool:
        is_exact = sub.implied_noise is None
        return is_exact and sub.blur.factor > 1 and self.solving.algorithm == "auto"

    def _schedule(self, sub: Subproblem) -> tuple[tuple[float, ...], ...]:
        is_plain = sub.bounds == UNBOUNDED and not sub.has_gaps
        # A solver that is named keeps its steps from one release to the next.
        is_free = is_plain and self.solving.algorithm == "auto" and not self.copy_rho
        if is_free and isinstance(blur := sub.forward.operator, Varying) and blur.changes_fast:
            return _STEADY
        if is_plain and sub.boundary.is_open:
            # A finish is trained on the usual steps, and loses a little after these.
            is_hurried = is_free and sub.is_large and sub.keeps_sharp and not sub.is_draft
            return _HURRIED if is_hurried else _BRISK
        return _IN_ZEROS if is_free and sub.boundary == ZERO and not sub.is_tiled else _GENTLE
