"""A tile's pixels and a plan -> a problem on a padded grid, and where its solver starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, block_means
from istadeblur.methods.method import Subproblem
from istadeblur.observe.sample import filled
from istadeblur.optim.operators import Affine
from istadeblur.render.haze import Haze
from istadeblur.render.plan import Plan
from istadeblur.render.stages import Finish, KeepSharp
from istadeblur.render.tiling import Tile

# Each takes the problem, and the working value of no light.
_STARTS: dict[str, Callable[[Subproblem, np.float32], Array]] = {
    "observed": lambda sub, black: sub.observed,
    "zero": lambda sub, black: np.full_like(sub.observed, black),
    "random": lambda sub, black: np.random.default_rng(0).uniform(
        sub.observed.min(), sub.observed.max(), sub.observed.shape
    ),
    "adjoint": lambda sub, black: (
        black + sub.forward.operator.adjoint(sub.weights * (sub.y - black))
    ),
}


def pose(
    observed: Array, plan: Plan, tile: Tile, threads: int = 1, haze: Haze | None = None
) -> Subproblem:
    """`observed` is (channels, *space) in working units, with NaN where nothing is known."""
    blur, known = plan.blur, filled(observed)
    guess = _enlarged(known, blur.factor) if blur.factor > 1 else known
    axes = list(zip(tile.spans, blur.factors, strict=True))
    origin = tuple(span.read.start * k for span, k in axes)
    sides = [span.is_open for span in tile.spans]
    trust = plan.noise.trust(known, blur, origin)
    forward = blur.forward(guess.shape[1:], plan.boundary, origin, sides, plan.is_tight)
    y, weights = (np.zeros((len(guess), *forward.grid), np.float32) for _ in range(2))
    y[:, *forward.frame][blur.observed] = known
    weights[:, *forward.frame][blur.observed] = np.isfinite(observed) * trust
    seams = zip(axes, forward.frame, strict=True)
    padding, sky = [(0, 0), *forward.margins], None
    low, high = (max(side, plan.noise.floor) for side in plan.bounds)
    if haze:
        glow = np.zeros_like(y)
        glow[:, *forward.frame] = haze.glow + (1 - haze.share) * plan.noise.floor
        forward = replace(forward, operator=Affine(forward.operator, haze.share, glow))
    if plan.sky:
        sky = np.pad(plan.sky.under(guess, blur.psf.width, plan.units), padding, "edge")
    return Subproblem(
        forward,
        y,
        weights,
        np.pad(guess, padding, "edge"),
        blur,
        plan.noise,
        plan.boundary,
        plan.working_lam,
        None if plan.noise_per_lam is None else plan.noise_per_lam * plan.lam,
        (low, high),
        plan.has_gaps,
        plan.axis_weights,
        [[at.start + k * end for end in span.wraps] for (span, k), at in seams],
        any(span.read != span.core for span in tile.spans),
        tile.is_large,
        threads,
        plan.noise.level / plan.noise.level_scale(plan.units),
        None if sky is None else sky.clip(low, high),
        plan.has(Finish),
        plan.has(KeepSharp),
    )


def _enlarged(small: Array, factor: int) -> Array:
    """Close to the spline whose blocks have the observed means."""

    def spline(image: Array) -> Array:
        zoom = [1] * (image.ndim - 3) + [factor] * 2
        return np.stack([ndimage.zoom(one, zoom, mode="reflect", grid_mode=True) for one in image])

    guess = spline(small)
    for _ in range(2):
        guess += spline(small - block_means(guess, factor))
    return guess


def starting_point(sub: Subproblem, plan: Plan, given: Array | None) -> Array:
    """`given` is the user's own start, of the frame's size."""
    if given is None:
        x = _STARTS[plan.method.solving.init or "observed"](sub, np.float32(plan.units.black))
    else:
        x = sub.observed.copy()
        np.copyto(x[:, *sub.forward.frame], given, where=np.isfinite(given))
    x = x.astype(np.float32, copy=False)
    return np.clip(x, *sub.bounds) if np.isfinite(sub.bounds).any() else x
