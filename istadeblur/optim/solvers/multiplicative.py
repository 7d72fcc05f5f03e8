"""Richardson-Lucy, and its quick form with TV. Each yields its starting point first.

Both take gradient steps that are as long, at each pixel, as its light above a `floor`. That matches
the curvature of photon noise, so bright and dim places settle together, and nothing goes negative.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from istadeblur._jit import photons, variation
from istadeblur.arrays import Array
from istadeblur.optim.datafits import Poisson
from istadeblur.optim.operators import linear_part
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.problem import Point, Problem, Step, flat
from istadeblur.optim.solvers.lucy import lucy_step

_TINY = 1e-4  # of the data term's floor; far under a photon, and still clear of rounding
LEAST_SEEN = 0.05  # a pixel that gives less of its light to the picture moves more slowly
_MOMENTUM = 0.9  # at most; more would shake the inexact prox
_DEEPEST_FALL = 0.1  # of a pixel's light, in one step
_LAMBDA_PER_SWEEP, _MOST_SWEEPS = 0.005, 8  # the prox of a larger lambda reaches further


def richardson_lucy(problem: Problem, x0: Array, floor: Array | float) -> Iterator[Step]:
    """For the Poisson F alone (Richardson 1972, Lucy 1974). With the `floor` b and the weights w:

        x_k = b + (x_(k-1) - b) A^T (w y / A x_(k-1)) / A^T w

    That is a step along -grad F, of length (x_(k-1) - b) / A^T w. The prior plays no part.
    """
    blur, datafit, point = problem.operator, _photons(problem), Point(problem, x0)
    exact = replace(datafit, floor=_TINY * datafit.floor)
    seen = np.maximum(blur.adjoint(datafit.weights), LEAST_SEEN)
    while True:
        yield Step(point)
        light, slope = np.maximum(point.x - floor, 0), exact.gradient(point.prediction)
        x = floor + lucy_step(light, blur, slope, seen)
        point = Point(problem, np.minimum(x, problem.bounds[1], out=x))


def emtv(problem: Problem, x0: Array, floor: Array | float, faint: float) -> Iterator[Step]:
    """Each such step, then TV's prox at the same lengths (Sawatzky et al. 2013), with momentum.

        gamma_k = (y_k - b) / A^T w, a length for each pixel
        x_k = prox_(gamma_k lambda r)(y_k - gamma_k grad F(y_k))
        y_(k+1) = x_k + (k - 1) / k (x_k - x_(k-1)), or the same in proportion where x falls

    Light that is `faint` grows at half the pace of bright light, however high the floor is.
    """
    blur, datafit, point = problem.operator, _photons(problem), Point(problem, x0)
    yield Step(point)
    held = np.maximum(x0 - floor, datafit.floor)
    ahead, point = held.copy(), Point(problem, held + floor)
    stiffness = _stiffness(point, held, faint)
    smooth = _ScaledProx(problem, x0) if problem.lam else None
    for k in itertools.count():
        steps, new = ahead / stiffness, blur.adjoint(datafit.gradient(point.prediction))
        new = np.subtract(ahead, np.multiply(new, steps, new), new)
        if smooth:
            smooth(new, steps, floor)
        np.maximum(new, np.multiply(ahead, _DEEPEST_FALL, steps), out=new)
        momentum, least = min(k / (k + 1), _MOMENTUM), _TINY * datafit.floor
        photons.leap(flat(new), flat(held), momentum, least, flat(ahead))
        held, x = new, np.add(ahead, floor, steps)
        point = Point(problem, np.minimum(x, problem.bounds[1], out=x))
        yield Step(point)


def _photons(problem: Problem) -> Poisson:
    if not isinstance(problem.datafit, Poisson):
        raise TypeError("Multiplicative steps need photon counts.")
    return problem.datafit


def _stiffness(point: Point, light: Array, faint: float) -> Array:
    """A^T 1, less the floor's share of the counts, which would only slow the steps."""
    blur, datafit = point.problem.operator, _photons(point.problem)
    lit = linear_part(blur).forward(light)
    share = np.minimum((lit + faint) / np.maximum(point.prediction, datafit.floor), 1)
    unseen = np.maximum(LEAST_SEEN - blur.adjoint(datafit.weights), 0)
    return np.asarray(blur.adjoint(datafit.weights * share) + unseen)


class _ScaledProx:
    """TV's prox with a step for each pixel, by warm-started sweeps over its dual."""

    def __init__(self, problem: Problem, x0: Array) -> None:
        if not isinstance(tv := problem.prior, TotalVariation):
            raise TypeError("Only TV has a prox with a step for each pixel.")
        self._lattice, self._lam = tv.lattice, problem.lam
        self._dual, self._pull = tv.new_dual(x0), np.zeros_like(x0)

    def __call__(self, light: Array, steps: Array, floor: Array | float) -> None:
        """In place; it uses up `steps`."""
        steps *= self._lam
        for _ in range(min(math.ceil(self._lam / _LAMBDA_PER_SWEEP), _MOST_SWEEPS)):
            x = steps * self._pull
            x = np.add(np.subtract(light, x, x), floor, x)
            self._pull.fill(0)
            x, lengths, pull = (each.reshape(len(x), -1) for each in (x, steps, self._pull))
            variation.ascend(x, self._lattice, lengths, self._dual, pull)
        light -= np.multiply(steps, self._pull, steps)
