"""Lamps: sources far brighter than the sensor could record.

"At least this bright" is not enough for them. The prior spreads a lamp into a plateau and pays
with a dark ring, and any error in the PSF is multiplied by the lamp's brightness. So the pixels
that a lamp lights are left out of the fit (after Whyte, Sivic & Zisserman 2014).
"""

import itertools
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array
from istadeblur.estimate.sample import filled
from istadeblur.methods.priors import Tv
from istadeblur.optim.operators import Convolution, fast_grid
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.optim.solvers.splits import deconvolve
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.posing import pose
from istadeblur.pipeline.tiling import Tile

_FEWEST_CLIPPED = 4
_TRIAL_ITERATIONS = 4
# These five are shares of full scale.
_BRIGHT = 0.9  # a camera's tone curve bends before it clips
_OVERSHOOT = 1.5
_UNDERSHOOT = -0.08
_NIGHT = 0.5
_STANDS_OUT = 0.3  # above its surroundings, for a light
_FAINTEST = 0.02  # of the PSF's peak; what a lamp throws further does no harm


def find(observed: Array, plan: Plan, tile: Tile) -> Array | None:
    """The pixels that lamps light. A lamp is a bright place around which a short trial rings."""
    brightest = observed.max(0, keepdims=True)
    method, blur = plan.method, plan.blur
    applies = blur.is_convolution and blur.factor == 1 and not blur.psf.is_identity
    if (
        not (applies and isinstance(method, Tv))
        or np.count_nonzero(brightest >= plan.noise.ceiling) < _FEWEST_CLIPPED
    ):
        return None
    posed, psf = pose(brightest, plan, tile), plan.blur.psf.weights
    problem = replace(method.problem(posed), bounds=UNBOUNDED)
    steps = deconvolve(problem, posed.observed, lambda iteration: method.rhos(posed, iteration))
    last = next(itertools.islice(steps, _TRIAL_ITERATIONS, None)).point.x
    seen, trial = (_as_shares(x[0][posed.forward.frame], plan) for x in (posed.observed, last))
    if trial.min() > _UNDERSHOOT and trial.max() < _OVERSHOOT:
        return None
    from scipy import ndimage  # slow to import, and most pictures have no lamps

    # Overexposed paper overshoots too, but among bright pixels.
    around = ndimage.uniform_filter(seen, [3 * n for n in psf.shape])
    rings = trial > _OVERSHOOT + 2 * around**2
    rings |= (around < _NIGHT) & ndimage.maximum_filter(trial < _UNDERSHOOT, psf.shape)
    lamps = rings & (seen > _BRIGHT)
    return _reached(ndimage.maximum_filter(lamps, 3), psf) if lamps.any() else None


def _reached(lamps: Array, psf: Array) -> Array:
    grid = fast_grid(tuple(n + m for n, m in zip(lamps.shape, psf.shape, strict=True)))
    frame, padded = tuple(map(slice, lamps.shape)), np.zeros((1, *grid), np.float32)
    padded[0][frame] = lamps
    throw = Convolution((psf > _FAINTEST * psf.max()).astype(float), grid)
    lit: Array = (throw.forward(padded)[0][frame] > 0.5) | lamps
    return lit


def put_back(x: Array, observed: Array, lit: Array, plan: Plan) -> Array:
    """Fade to the observed picture where lamps light it, and allow no dark line near any light.

    A scene with lamps also has lights that just fail to clip, and the tone curve bends those.
    """
    from scipy import ndimage

    def faded(start: Array, end: Array, zone: Array) -> Array:
        share = ndimage.uniform_filter(ndimage.maximum_filter(zone, 3).astype(np.float32), 5)
        return np.where(np.isnan(observed), start, start + share * (end - start))

    reach, whole = np.array(plan.blur.psf.weights.shape), filled(observed)
    seen = _as_shares(whole.max(0), plan)
    lights = lit | (seen > _STANDS_OUT + ndimage.uniform_filter(seen, 5 * reach))
    darkest = ndimage.minimum_filter(whole, (1, *reach // 2 | 1))
    floor = ndimage.uniform_filter(darkest, (1, *reach // 4 | 1))
    rings = _as_shares(x.min(0), plan) < _UNDERSHOOT / 2  # no scene is darker than black
    zone = ndimage.maximum_filter(lights, 2 * reach) & ndimage.maximum_filter(rings, 3 * reach // 2)
    return faded(faded(x, np.maximum(x, floor), zone), observed, lit)


def _as_shares(values: Array, plan: Plan) -> Array:
    """Working values -> shares of full scale."""
    return (values - plan.units.black) / (plan.noise.ceiling - plan.units.black)
