"""What the multiplicative solvers need around them: a floor, a length, and the sky's own grain."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array
from istadeblur.errors import UsageError
from istadeblur.estimate.noise import Powers
from istadeblur.methods.method import Subproblem
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.operators import linear_part
from istadeblur.optim.problem import Problem, Step
from istadeblur.optim.solvers import multiplicative
from istadeblur.settings import Model, Solving

# With emtv's length, this did best on simulated filaments and cells, both dim and bright.
_LAMBDA_SHARE = 0.15  # of what suits a solve that runs to its end
_OVER_SKY = 0.4  # of the noise's pull; with less, simulated nebulae broke up into false stars
_BEAM = 0.17  # a Gaussian's sigma over the PSF's width; finer detail than 0.4 of that is guessed
_POOLED = 6  # widths of the PSF, over which light that is lost in the noise is summed
# In deviations of the noise.
_FAINT = 15  # much fainter light is hardly sharpened, since most of it is noise
_UNDER_OBJECTS = 4  # where objects throw more, the rest is the PSF's error; no ring is half as deep
_DEVIATION = 1.4826  # over the median size of Gaussian noise


class Multiplicative(NamedTuple):
    """Stopping early is part of its prior, so every tile and frame takes the same steps."""

    steps: Callable[[Problem, Array, Subproblem], Iterator[Step]]
    length: int


def _floor(sub: Subproblem) -> Array | float:
    return sub.bounds[0] if sub.sky is None else sub.sky


SOLVERS = {
    "rl": Multiplicative(
        lambda problem, x0, sub: multiplicative.richardson_lucy(problem, x0, _floor(sub)),
        length=50,
    ),
    "emtv": Multiplicative(
        lambda problem, x0, sub: multiplicative.emtv(
            problem, x0, _floor(sub), _FAINT * sub.noise_level
        ),
        length=30,
    ),
}


def check(model: Model, solving: Solving) -> None:
    """Refuse what does not go together."""
    name = solving.algorithm
    if name not in SOLVERS:
        if model.has_sky or model.dehaze:
            flag = "--sky" if model.has_sky else "--dehaze"
            raise UsageError(f"{flag} needs --algorithm emtv or rl; leave out the solver's flags.")
    elif model.dehaze and (model.has_sky or model.boundary != "unknown"):
        raise UsageError("--dehaze finds the light past the stack; leave out --sky and --boundary.")
    elif model.noise_model != "poisson":
        raise UsageError(f"--algorithm {name} is for photons; give --noise-model poisson.")
    elif name == "emtv" and model.prior != "tv":
        raise UsageError(f"{'--sky' if model.has_sky else '--algorithm emtv'} needs --prior tv.")
    elif name == "rl" and solving.init == "zero":
        raise UsageError("--algorithm rl multiplies, so it cannot start from zero; change --init.")


def choose_lambda(usual: float, powers: Powers, has_sky: bool) -> float:
    """Stars make a spectrum look full of detail, though all between them is smooth."""
    pull = powers.noise_level * math.sqrt(powers.squared_mtf.mean())
    return _OVER_SKY * pull if has_sky else _LAMBDA_SHARE * usual


def length(solving: Solving) -> int | None:
    """None if a stopping rule was asked for."""
    if solving.stop != "auto" or solving.tol is not None:
        return None
    usual = max(SOLVERS[solving.algorithm].length, solving.min_iterations)
    return usual if solving.iterations is None else solving.iterations


def polished(sub: Subproblem, x: Array, keeps_light: bool) -> Array:
    """Share out what the solve leaves unexplained: where objects light it, and where they do not.

    A prior dims every object a little, and one step of Richardson-Lucy gives that light back. Over
    a sky the objects are rounded off and the rest is added, as CLEAN does (Hogbom 1974). The sky
    then keeps its grain and its dark lanes, and an object too faint to fit keeps its light.
    """
    blur, seen, floor = sub.forward.operator, np.sign(sub.weights), _floor(sub)
    light, grain = x - floor, np.zeros_like(sub.y)
    if sub.blur.factor == 1:  # or most pixels were not observed
        rest = LeastSquares(sub.y, seen, sub.noise.ceiling).shortfall(blur.forward(x))
        known, lit = rest[seen > 0], linear_part(blur).forward(light)
        deviation = _DEVIATION * float(np.median(np.abs(known))) if known.size else 0
        under = max(deviation * (1 if sub.sky is None else _UNDER_OBJECTS), 1e-9)
        grain = rest / (1 + (lit / under) ** 2)
        if keeps_light:
            lacking = grain * lit / under**2  # (rest - grain) / lit, with no division by 0
            if sub.sky is None:  # the grain is dropped, but not the faint light that it sums to
                side = round(_POOLED * sub.blur.psf.width) | 1
                more, now = (
                    ndimage.uniform_filter(a, side, axes=(-2, -1)) for a in (grain, seen * lit)
                )
                lacking += seen * np.clip(more / np.maximum(now, 1e-9), -1, 1)
            growth = blur.adjoint(lacking)
            light *= np.maximum(
                1 + growth / np.maximum(blur.adjoint(seen), multiplicative.LEAST_SEEN), 0
            )
    if sub.sky is not None:
        light = ndimage.gaussian_filter(light, _BEAM * sub.blur.psf.width, axes=(-2, -1))
        light[:, *sub.forward.frame] += grain[:, *sub.forward.frame]
    return np.asarray(np.minimum(floor + light, sub.bounds[1]))
