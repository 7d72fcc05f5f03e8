"""Observed pixels and a plan -> a problem on a padded grid, and the solver that runs it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array, Shape, Window, block_means
from istadeblur.datafits import LeastSquares, Poisson
from istadeblur.estimate.sample import filled
from istadeblur.operators import Bordered, Convolution, fast_grid
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.tiling import Tile
from istadeblur.priors import pointwise
from istadeblur.priors.variation import TotalVariation
from istadeblur.problem import UNBOUNDED, Datafit, Prior, Problem, Step
from istadeblur.solvers import choice
from istadeblur.solvers.admm import Penalties, admm
from istadeblur.solvers.driver import Stopping

CHROMA_WEIGHT = 2.0
# Iterations; how far ADMM's data penalty has fallen at each; how far the gradient's has risen.
_BRISK = (0, 5, 14), (1, 3, 12), (1, 1.4, 3.5)
_GENTLE = (8, 24), (1, 4), (1, 2.5)
_COPY = {"l1": 0.5, "wavelet": 6, "ridge": 5}  # about 1 over the size of what each prior keeps


@dataclass(frozen=True)
class Posed:
    problem: Problem
    frame: Window  # where the picture lies in x
    observed: Array  # in the shape of x, with its holes and margins filled


def pose(observed: Array, plan: Plan, tile: Tile) -> Posed:
    """`observed` is (channels, *space) in working units, with NaN where nothing is known."""
    weights = np.isfinite(observed).astype(np.float32)
    y = guess = filled(observed)
    if plan.factor > 1:
        y, weights, guess = _spread_out(y, weights, plan.factor)
    psf = plan.system_psf
    is_periodic = plan.model.boundary in ("unknown", "periodic")
    margins = [
        _margins(n, m, span.is_open, is_periodic)
        for n, m, span in zip(y.shape[1:], psf.shape, tile.spans, strict=True)
    ]
    frame = tuple(slice(a, a + n) for (a, _), n in zip(margins, y.shape[1:], strict=True))
    guess = np.pad(guess, [(0, 0), *margins], "edge")
    shape = grid = guess.shape[1:]
    if not is_periodic:
        grid = fast_grid(tuple(n + m // 2 * 2 for n, m in zip(shape, psf.shape, strict=True)))
    blur = Convolution(psf, grid)
    operator = blur if is_periodic else Bordered(blur, shape, plan.model.boundary == "reflect")
    datafit = _datafit(_place(y, grid, frame), _place(weights, grid, frame), plan)
    prior = _prior(shape, len(y), plan)
    if isinstance(prior, TotalVariation) and any(span.wraps for span in tile.spans):
        # A periodic blur wraps around the picture, but TV does not.
        axes = zip(tile.spans, frame, plan.factors, strict=True)
        prior = prior.cut([[at.start + k * end for end in span.wraps] for span, at, k in axes])
    return Posed(Problem(operator, datafit, prior, plan.working_lam, plan.bounds), frame, guess)


def _margins(n: int, reach: int, sides: tuple[bool, bool], is_grid: bool) -> tuple[int, int]:
    """The unobserved pixels to solve for, on each side of an axis."""
    before, after = (reach - 1) // 2 * sides[0], reach // 2 * sides[1]
    if is_grid and before + after:
        spare = fast_grid((n + before + after,))[0] - n - before - after
        return before + spare // 2, after + spare - spare // 2
    return before, after


def _place(values: Array, grid: Shape, frame: Window) -> Array:
    placed = np.zeros((len(values), *grid), np.float32)
    placed[:, *frame] = values
    return placed


def _spread_out(y: Array, weights: Array, factor: int) -> tuple[Array, Array, Array]:
    """Upscaling observes one fine pixel in each block, of a picture blurred by the block."""
    from scipy import ndimage

    def spline(small: Array) -> Array:
        zoom = [1] * (y.ndim - 3) + [factor] * 2
        return np.stack([ndimage.zoom(one, zoom, mode="reflect", grid_mode=True) for one in small])

    guess = spline(y)
    for _ in range(2):  # towards the spline whose blocks have the observed means
        guess += spline(y - block_means(guess, factor))
    centres = slice((factor - 1) // 2, None, factor)
    fine_y, fine_weights = np.zeros_like(guess), np.zeros_like(guess)
    fine_y[..., centres, centres], fine_weights[..., centres, centres] = y, weights
    return fine_y, fine_weights, guess


def _datafit(y: Array, weights: Array, plan: Plan) -> Datafit:
    if plan.model.noise_model == "poisson":
        return Poisson(np.maximum(y, 0), weights, 0.01 * plan.mean, plan.ceiling)
    return LeastSquares(y, weights, plan.ceiling)


def _prior(shape: Shape, channels: int, plan: Plan) -> Prior:
    model = plan.model
    if model.prior == "wavelet":
        from istadeblur.priors.wavelet import WaveletL1

        return WaveletL1(model.wavelet, model.levels)
    if model.prior in ("l1", "ridge"):
        return pointwise.L1 if model.prior == "l1" else pointwise.RIDGE
    return TotalVariation.on(
        shape,
        model.tv_type == "isotropic",
        weights=plan.axis_weights,
        chroma=CHROMA_WEIGHT if channels == 3 else 1.0,
        iterations=plan.solving.inner_iterations,
    )


def starting_point(posed: Posed, plan: Plan, given: Array | None) -> Array:
    """`given` is the user's own start, of the frame's size."""
    x, problem = posed.observed, posed.problem
    zero = np.float32(-plan.units.offset / plan.units.scale)
    if given is not None:
        x = x.copy()
        x[:, *posed.frame] = np.where(np.isfinite(given), given, x[:, *posed.frame])
    elif plan.start == "zero":
        x = np.full_like(x, zero)
    elif plan.start == "random":
        x = np.random.default_rng(0).uniform(x.min(), x.max(), x.shape).astype(x.dtype)
    elif plan.start == "adjoint":
        assert isinstance(problem.datafit, LeastSquares | Poisson)
        x = problem.operator.adjoint(problem.datafit.weights * (problem.datafit.y - zero)) + zero
    return np.clip(x, *problem.bounds) if any(map(math.isfinite, problem.bounds)) else x


def stopping(plan: Plan, is_tiled: bool) -> Stopping:
    # ADMM soon finishes all but a picture's rim, which is little of a large one. Bounds go on
    # sharpening for long after that.
    is_quick = is_tiled and plan.algorithm == "admm" and plan.bounds == UNBOUNDED
    pace = 0.3 if is_quick else 0.15
    return choice.stopping(plan.solving, pace=pace, change=1e-4, most=1000)


def steps(posed: Posed, x0: Array, plan: Plan) -> Iterator[Step]:
    problem = posed.problem
    if plan.algorithm == "admm":
        return admm(problem, x0, lambda iteration: penalties(plan, iteration))
    return choice.shrinkage(problem, x0, plan.solving, plan.curvature / plan.factor**2)


def penalties(plan: Plan, iteration: int) -> Penalties:
    """Fitted to finish a picture soonest. A falling data penalty lets unknown margins move."""
    lam = max(plan.working_lam, 1e-7)
    data, gradient = 3.6 * (lam / plan.curvature) ** 0.33 * plan.curvature, 7 * lam
    if plan.fill or plan.factor > 1:
        # Where nothing is observed, the splits only hold x back.
        data, gradient = data / 10, gradient / 3
    if plan.model.noise_model == "poisson":
        gradient /= 5  # dim data is spiky
    copy = _COPY[plan.model.prior] * lam if plan.model.prior in _COPY else 0.035 * data
    is_plain = plan.bounds == UNBOUNDED and not plan.fill and plan.factor == 1
    stages, falls, rises = _BRISK if is_plain and plan.model.boundary == "unknown" else _GENTLE
    fall, rise = (float(np.interp(iteration, stages, factors)) for factors in (falls, rises))
    return Penalties(data / fall, gradient * rise, copy)
