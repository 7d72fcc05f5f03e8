"""--prior patch: ADMM with the patch filter as its prox (Venkatakrishnan et al. 2013).

Nothing is minimised, so there is no optimum to wait for. The filter starts strong, which clears
TV's staircases, and weakens to the noise over a set number of iterations. Noise levels are in
working units, and the constants were fitted to a range of pictures, PSFs and noise.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array
from istadeblur.datafits import LeastSquares, Poisson
from istadeblur.pipeline import model
from istadeblur.pipeline.model import Posed
from istadeblur.pipeline.plan import Plan
from istadeblur.priors.patch import PatchPrior
from istadeblur.problem import Datafit, Point, Problem, Step
from istadeblur.solvers import choice
from istadeblur.solvers.admm import Penalties, admm
from istadeblur.solvers.driver import Stopping

_ITERATIONS = 12  # twice as many gain under 0.1 dB
_FIRST_LEVEL = 0.35  # of the filter; more than the picture's own standard deviation
_DATA_PENALTY = 0.08
_RELAXATION = 1.4
_LEAST_NOISE = 1e-4
_EXACT_NOISE = 3e-3  # stands in for the noise of pixels that are taken as they are
_THINNEST = 12  # pixels; a thinner picture has too few patches to compare, and gets TV


def method(posed: Posed, x0: Array, plan: Plan, threads: int) -> tuple[Iterator[Step], Stopping]:
    """The steps, of which the first is the TV result, and when to stop."""
    if min(x0[:, *posed.frame].shape[1:]) < _THINNEST:
        without_j = replace(posed.problem, prior=PatchPrior())
        steps = (Step(Point(without_j, step.point.x)) for step in model.steps(posed, x0, plan))
        return steps, model.stopping(plan, is_tiled=False)
    solving = plan.solving
    count = max(_ITERATIONS, solving.min_iterations)
    if solving.iterations is not None:
        runs_all = solving.stop != "auto" or solving.tol == 0
        count = solving.iterations if runs_all else min(solving.iterations, count)
    stopping = choice.stopping(solving, pace=0.0, change=1e-4, most=count + 1)
    if solving.stop == "auto":
        # A full run ends by itself, before `most`, and so counts as converged.
        most = count + 1 if count >= _ITERATIONS else count
        stopping = replace(stopping, rule="never", most=most)
    return itertools.islice(_steps(posed, x0, plan, count, threads), count + 1), stopping


def _steps(posed: Posed, x0: Array, plan: Plan, count: int, threads: int) -> Iterator[Step]:
    x = _tv_result(posed.problem, x0, plan)
    lam, last_level = _strength(plan, count)
    datafit = _as_least_squares(posed.problem, x, plan)
    problem = replace(posed.problem, datafit=datafit, prior=PatchPrior(threads), lam=lam)

    def schedule(iteration: int) -> Penalties:
        level = _FIRST_LEVEL * (last_level / _FIRST_LEVEL) ** (iteration / count)
        copy = lam / level**2
        # Where nothing is observed, the data's split only holds x back.
        return Penalties(2 * copy if plan.fill or plan.factor > 1 else _DATA_PENALTY, 0.0, copy)

    yield from admm(problem, x, schedule, _RELAXATION)


def _tv_result(problem: Problem, x0: Array, plan: Plan) -> Array:
    """The filter hardly moves the unobserved margin, so this run is paced to settle that."""
    psf = plan.system_psf
    width = int(np.ptp(np.argwhere(psf >= 0.05 * psf.max()), axis=0).max())
    count = min(max(2 * width, 14), 80) + (30 if plan.fill else 0)  # holes are slow to fill
    lam = max(problem.lam, 1e-7)

    def schedule(iteration: int) -> Penalties:
        data = 0.12 * (lam * plan.curvature) ** 0.5 * 25 ** (iteration / count)
        return Penalties(data, 10 * lam, 20 * lam)

    return next(itertools.islice(admm(problem, x0, schedule), count, None)).point.x


def _as_least_squares(problem: Problem, x: Array, plan: Plan) -> Datafit:
    """Photon noise becomes Gaussian noise, of the variance that `x` predicts.

    The likelihood itself pulls so hard on dark pixels that the first iterations run away.
    """
    photons = problem.datafit
    if not isinstance(photons, Poisson):
        return photons
    variance = np.maximum(problem.operator.forward(x) / plan.mean, 0.25)  # over the usual one
    return LeastSquares(photons.y, photons.weights / variance, photons.ceiling)


def _strength(plan: Plan, count: int) -> tuple[float, float]:
    """The prior's weight for a run of `count` iterations, and the level of its last filter."""
    noise = _EXACT_NOISE if plan.is_exact else max(plan.implied_noise, _LEAST_NOISE)
    gain = float(np.linalg.norm(plan.system_psf)) / plan.factor
    pull = noise * gain  # the standard deviation of A^T noise
    # TV's lambda is about 0.35 pull, and more for a smooth scene or a poor PSF.
    tv = 0.35 * pull if plan.is_exact else max(plan.working_lam / plan.curvature, 0.05 * pull)
    lam = 0.43 * noise**1.45 * tv**0.4 / gain**0.2
    lam *= max(0.01 / noise, 1) ** 0.2  # in a clean photo, the PSF's error counts too
    lam *= (max(count, 1) / _ITERATIONS) ** 0.3  # each iteration lets a little noise through
    # The filter meets noise of pull level^2 / lam, and any that passes its level stays for good.
    return lam, min(0.16 * noise**0.35, lam / pull, _FIRST_LEVEL)
