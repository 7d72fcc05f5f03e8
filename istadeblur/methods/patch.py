"""--prior patch: ADMM with the patch filter as its prox (Venkatakrishnan et al. 2013).

Nothing is minimised, so there is no optimum to wait for. The filter starts strong, which clears
TV's staircases, and weakens to the noise over a set number of iterations.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import UsageError
from istadeblur.methods.method import Subproblem
from istadeblur.methods.priors import Tv
from istadeblur.methods.variational import CHANGE, LEAST_LAMBDA
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.priors.patch import PatchPrior
from istadeblur.optim.problem import Point, Step
from istadeblur.optim.solvers import choice
from istadeblur.optim.solvers.driver import Stopping
from istadeblur.optim.solvers.splits import Rhos, deconvolve

_ITERATIONS = 12  # twice as many gain under 0.1 dB
_FIRST_LEVEL = 0.35  # of the filter; more than the picture's own standard deviation
_LAST_LEVEL = 0.16, 0.35  # a factor, and a power of the noise
_WEIGHT = 0.43, 1.45, 0.4, -0.2  # a factor, and powers of the noise, TV's lambda and the PSF's norm
_TV_SHARES = 0.35, 0.05  # TV's usual and least lambda, over the noise's pull
_CLEAN = 0.01, 0.2  # below this noise the PSF's error counts too, by this power
_LEAK = 0.3  # a power of the iterations, each of which lets a little noise through
_DATA_RHO, _RELAXATION = 0.08, 1.4  # steadier than TV's, since the filter is no true prox
_LEAST_NOISE = 1e-4
_EXACT_NOISE = 3e-3  # stands in for the noise of pixels that are taken as they are
_LEAST_VARIANCE = 0.25  # of the usual; darker pixels would pull too hard
_THINNEST = 12  # pixels; a thinner picture has too few patches to compare, and gets TV
# The filter hardly moves the unobserved margin, so a TV run is paced to settle that first.
_TV_ITERATIONS, _FOR_HOLES = (14, 80), 30  # twice the PSF's width, within these; more to inpaint
_TV_RHOS, _TV_GROWTH = Rhos(0.12, 10, 20), 25  # over lambda's root or lambda; the data's grows


class Patch(Tv):
    halo = 32
    is_slow = True
    has_objective = False

    def __post_init__(self) -> None:
        solving = self.solving
        needs_j = [f"--stop {solving.stop}"] if solving.stop.startswith("objective") else []
        if self.algorithm != "admm":
            named = solving.algorithm != "auto"
            needs_j += [f"--algorithm {solving.algorithm}" if named else "line-search flags"]
        if needs_j:
            raise UsageError(
                f"--prior patch has no J for {needs_j[0]} to use; "
                "leave that out, or use --prior tv."
            )

    def limited(self, iterations: int) -> Self:
        return self if self.solving.iterations is None else super().limited(iterations)

    def solve(self, sub: Subproblem, x0: Array) -> tuple[Iterator[Step], Stopping]:
        if min(x0[:, *sub.forward.frame].shape[1:]) < _THINNEST:
            steps, stopping = super().solve(replace(sub, is_tiled=False, is_large=False), x0)
            without_j = replace(self.problem(sub), prior=PatchPrior())
            return (Step(Point(without_j, step.point.x)) for step in steps), stopping
        solving = self.solving
        count = max(_ITERATIONS, solving.min_iterations)
        if solving.iterations is not None:
            runs_all = solving.stop != "auto" or solving.tol == 0
            count = solving.iterations if runs_all else min(solving.iterations, count)
        stopping = choice.stopping(solving, pace=0.0, change=CHANGE, most=count + 1)
        if solving.stop == "auto":
            # A full run ends by itself, before `most`, and so counts as converged.
            stopping = replace(stopping, rule="never", most=count + (count >= _ITERATIONS))
        return itertools.islice(self._steps(sub, x0, count), count + 1), stopping

    def _steps(self, sub: Subproblem, x0: Array, count: int) -> Iterator[Step]:
        x, operator = self._tv_result(sub, x0), sub.forward.operator
        lam, last_level = _strength(sub, count)
        # A likelihood of photons pulls so hard on dark pixels that the first iterations run away.
        variance = np.maximum(sub.noise.variance(operator.forward(x)), _LEAST_VARIANCE)
        y, weights = np.maximum(sub.y, sub.noise.floor), sub.weights / variance
        datafit = LeastSquares(y, weights.astype(y.dtype), sub.noise.ceiling)
        prior = PatchPrior(sub.threads)
        problem = replace(self.problem(sub), datafit=datafit, prior=prior, lam=lam)

        def rhos(iteration: int) -> Rhos:
            level = _FIRST_LEVEL * (last_level / _FIRST_LEVEL) ** (iteration / count)
            # Where nothing is observed, the data's split only holds x back.
            return Rhos(2 * lam / level**2 if sub.has_gaps else _DATA_RHO, 0.0, lam / level**2)

        yield from deconvolve(problem, x, rhos, _RELAXATION)

    def _tv_result(self, sub: Subproblem, x0: Array) -> Array:
        psf, lam = sub.blur.footprint, max(sub.lam, LEAST_LAMBDA)
        width = np.ptp(np.argwhere(psf >= 0.05 * psf.max()), axis=0).max()
        count = int(np.clip(2 * width, *_TV_ITERATIONS))
        count += _FOR_HOLES * (sub.has_gaps and sub.blur.factor == 1)

        def rhos(iteration: int) -> Rhos:
            data = (lam * sub.noise.curvature) ** 0.5 * _TV_GROWTH ** (iteration / count)
            return Rhos(_TV_RHOS.data * data, _TV_RHOS.gradient * lam, _TV_RHOS.copy * lam)

        steps = deconvolve(self.problem(sub), x0, rhos)
        return next(itertools.islice(steps, count, None)).point.x


def _strength(sub: Subproblem, count: int) -> tuple[float, float]:
    """The prior's weight for a run of `count` iterations, and the level of its last filter."""
    implied, (factor, of_noise, of_tv, of_gain) = sub.implied_noise, _WEIGHT
    noise = _EXACT_NOISE if implied is None else max(implied, _LEAST_NOISE)
    gain = float(np.linalg.norm(sub.blur.footprint)) / sub.blur.factor
    pull = noise * gain  # the standard deviation of A^T noise
    usual, least = (share * pull for share in _TV_SHARES)
    tv = usual if implied is None else max(sub.lam / sub.noise.curvature, least)
    lam = factor * noise**of_noise * tv**of_tv * gain**of_gain
    lam *= max(_CLEAN[0] / noise, 1) ** _CLEAN[1] * (max(count, 1) / _ITERATIONS) ** _LEAK
    # The filter meets noise of pull level^2 / lam, and any that passes its level stays for good.
    return lam, min(_LAST_LEVEL[0] * noise ** _LAST_LEVEL[1], lam / pull, _FIRST_LEVEL)
