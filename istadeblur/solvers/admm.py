"""ADMM for deconvolution, with an FFT solve under any data weights.

A x is split off (Almeida & Figueiredo 2013), and so are TV's differences. Bounds, a fixed border
and any other prior share a third split, of x itself. Each split answers with a pull, and one
division in the Fourier domain turns the pulls into a change of x. Solving for the change, not for
x, lets that division assume periodic differences while TV leaves the wrapped ones unpenalised.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from istadeblur._jit import vectors
from istadeblur.arrays import Array
from istadeblur.operators import Bordered, Convolution
from istadeblur.priors import pointwise
from istadeblur.priors.variation import TotalVariation
from istadeblur.problem import UNBOUNDED, Point, Problem, Prox, Relaxation, Step, flat, split_step


@dataclass(frozen=True)
class Penalties:
    """The weight of each split in one iteration. They set the pace, not the optimum."""

    data: float
    gradient: float
    copy: float


def admm(
    problem: Problem, x0: Array, schedule: Callable[[int], Penalties], relaxation: float = 1.7
) -> Iterator[Step]:
    """`schedule` gives the penalties of each iteration, from 0; they must settle."""
    border = problem.operator if isinstance(problem.operator, Bordered) else None
    blur = border.convolution if border else problem.operator
    assert isinstance(blur, Convolution)
    point = Point(problem, x0)
    yield Step(point)

    x, prediction = border.extend(x0) if border else x0, point.prediction
    tv = problem.prior.embedded(blur.grid) if isinstance(problem.prior, TotalVariation) else None
    constrained = not tv or border or problem.bounds != UNBOUNDED
    project = _make_projection(problem, border, x0)
    # One entry each for the real and the imaginary part of a spectrum.
    power = np.repeat(np.abs(blur.spectrum) ** 2, 2)
    roughness = np.repeat(tv.laplacian().astype(power.dtype), 2) if tv else np.zeros_like(power)
    # The copy of A x starts at the data, so the first step is a linear deconvolution.
    data_state = problem.datafit.shortfall(prediction)
    gradient_state = tv.new_dual(x) if tv else x[:0]
    copy_state = np.zeros_like(x if constrained else x[:0])

    def relax(split: str, iteration: int) -> Relaxation:
        now, later = (getattr(schedule(k), split) for k in (iteration, iteration + 1))
        return relaxation if iteration else 1.0, relaxation, now / later

    def split_copy(iteration: int) -> tuple[Array, Array]:
        step = problem.lam / schedule(iteration).copy
        return split_step(lambda v: project(v, step), x, relax("copy", iteration), copy_state)

    def add_pulls(pull: Array) -> None:
        if tv:
            threshold = max(problem.lam / penalties.gradient, 1e-15)
            tv.split(x, threshold, relax("gradient", iteration), gradient_state, smoothing, pull)
        if constrained:
            pull += ridge * copy_pull

    def solve(spectrum: Array) -> None:
        rows, chroma = flat(spectrum).reshape(len(spectrum), -1), tv.lattice.chroma if tv else 1.0
        vectors.divide(rows, power, roughness, ridge, smoothing, chroma)

    if constrained:
        copy_pull = split_copy(0)[1]
    for iteration in itertools.count():
        penalties = schedule(iteration)
        smoothing = penalties.gradient / penalties.data
        ridge = penalties.copy / penalties.data if constrained else 0.0
        data_relax = relax("data", iteration)
        data_pull = problem.datafit.split(prediction, penalties.data, data_relax, data_state)
        x, prediction = blur.advance(x, prediction, data_pull, add_pulls, solve)
        if constrained:
            copy, copy_pull = split_copy(iteration + 1)
            # x meets the constraints only in the limit; with TV, clipping it is closer than z.
            feasible = np.clip(x, *problem.bounds) if tv else copy
            yield Step(Point(problem, feasible[border.frame].copy() if border else feasible))
        else:
            yield Step(Point(problem, x, prediction))


def _make_projection(problem: Problem, border: Bordered | None, x0: Array) -> Prox:
    """The prox of the third split. TV has a split of its own, so it leaves only the bounds here."""
    prior = pointwise.NONE if isinstance(problem.prior, TotalVariation) else problem.prior
    prox = prior.make_prox(problem.bounds)
    if not border:
        return prox
    copies = border.fold(border.extend(np.ones_like(x0)))
    return lambda v, step: border.extend(prox(border.fold(v) / copies, step))
