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
from istadeblur.pipeline.model import Posed
from istadeblur.pipeline.plan import Plan
from istadeblur.priors.patch import PatchPrior
from istadeblur.problem import Point, Problem, Step
from istadeblur.solvers import choice
from istadeblur.solvers.admm import Penalties, admm
from istadeblur.solvers.driver import Stopping

T = dict(N=16, rho=0.4, g=0.2, ge=-0.15, gr=0.4, kap=1.0, s1=0.032, e=0.35, s0=0.45, data=0.07, dx=2, relax=1.4, ne=0.3, fl=0.25)
_LEAST_NOISE = 1e-4
_EXACT_NOISE = 3e-3  # stands in for the noise of pixels that are taken as they are
_FEWEST_ROWS = 12  # and columns; a thinner picture has too few patches to compare


def method(posed: Posed, x0: Array, plan: Plan, threads: int) -> tuple[Iterator[Step], Stopping]:
    """The steps, of which the first is the TV result, and when to stop."""
    solving = plan.solving
    count = max(T["N"], solving.min_iterations)
    if solving.iterations is not None:
        runs_all = solving.stop != "auto" or solving.tol == 0
        count = solving.iterations if runs_all else min(solving.iterations, count)
    # The steps end by themselves, before `most`, and then the run counts as converged.
    stopping = choice.stopping(solving, pace=0.0, change=1e-4, most=count + 1)
    if solving.stop == "auto":
        stopping = replace(stopping, rule="never")
    return itertools.islice(_steps(posed, x0, plan, count, threads), count + 1), stopping


def _steps(posed: Posed, x0: Array, plan: Plan, count: int, threads: int) -> Iterator[Step]:
    start = _tv_result(posed.problem, x0, plan)
    lam, last = _strength(plan)
    problem = replace(_as_least_squares(start, plan), prior=PatchPrior(threads))
    if min(x0[0][posed.frame].shape[-2:]) < _FEWEST_ROWS:
        return (yield from itertools.repeat(Step(Point(problem, start.x))))
    # More iterations let more noise through.
    lam *= (max(count, 1) / 16) ** T["ne"]

    def schedule(iteration: int) -> Penalties:
        level = T["s0"] * (last / T["s0"]) ** (iteration / count)
        copy = lam / level**2
        # Where nothing is observed, the data's split only holds x back.
        return Penalties(T["dx"] * copy if plan.fill or plan.factor > 1 else T["data"], 0.0, copy)

    yield from admm(replace(problem, lam=lam), start.x, schedule, T["relax"])


def _tv_result(problem: Problem, x0: Array, plan: Plan) -> Point:
    """The filter hardly moves the unobserved margin, so this run is paced to settle that."""
    count = min(10 + max(plan.system_psf.shape), 80) + (30 if plan.fill else 0)
    lam = max(problem.lam, 1e-7)

    def schedule(iteration: int) -> Penalties:
        data = 0.12 * (lam * plan.curvature) ** 0.5 * 25 ** (iteration / count)
        return Penalties(data, 10 * lam, 20 * lam)

    return next(itertools.islice(admm(problem, x0, schedule), count, None)).point


def _as_least_squares(start: Point, plan: Plan) -> Problem:
    """Photon noise becomes Gaussian noise of the variance that `start` predicts.

    The likelihood itself pulls without limit on dark pixels, which a strong filter cannot hold.
    """
    problem, photons = start.problem, start.problem.datafit
    if not isinstance(photons, Poisson):
        return problem
    weights = photons.weights / np.maximum(start.prediction / plan.mean, T["fl"])
    return replace(problem, datafit=LeastSquares(photons.y, weights, photons.ceiling))


def _strength(plan: Plan) -> tuple[float, float]:
    """The prior's weight, and the noise level that the last filter removes."""
    noise = _EXACT_NOISE if plan.is_exact else max(plan.implied_noise, _LEAST_NOISE)
    # The noise pulls on x through A^T, with this standard deviation.
    gain = float(np.linalg.norm(plan.system_psf)) / plan.factor
    pull = noise * gain
    tv = 0.35 * pull if plan.is_exact else max(plan.working_lam / plan.curvature, 0.05 * pull)
    lam = T["rho"] * noise**2 * (gain / 0.2) ** T["g"] * (noise / 0.01) ** T["ge"] * (tv / 0.35 / pull) ** T["gr"]
    # The filter meets noise of pull level^2 / lam. What passes its level would stay for good.
    return lam, min(T["s1"] * (noise / 0.01) ** T["e"], T["kap"] * lam / pull, T["s0"])
