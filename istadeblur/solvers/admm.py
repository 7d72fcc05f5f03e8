"""ADMM for deconvolution, with an FFT solve under any data weights.

A x is split off (Almeida & Figueiredo 2013), and so are TV's differences. Bounds, a fixed border
and any other prior share a third split, of x itself. Each split answers with a pull, and one
division in the Fourier domain turns the pulls into a change of x. Solving for the change, not for
x, lets that division assume periodic differences while TV leaves the wrapped ones unpenalised.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from istadeblur._jit import vectors
from istadeblur.arrays import Array
from istadeblur.operators import Bordered, Convolution
from istadeblur.priors import pointwise
from istadeblur.priors.variation import TotalVariation
from istadeblur.problem import UNBOUNDED, Point, Problem, Step, flat, split_step


@dataclass(frozen=True)
class Penalties:
    """They set the pace, not the optimum."""

    data: float
    gradient: float
    copy: float
    relaxation: float = 1.8


def admm(problem: Problem, x0: Array, penalties: Penalties) -> Iterator[Step]:
    border = problem.operator if isinstance(problem.operator, Bordered) else None
    blur = border.convolution if border else problem.operator
    assert isinstance(blur, Convolution)
    point = Point(problem, x0)
    yield Step(point)

    x, prediction = border.extend(x0) if border else x0, point.prediction
    tv = problem.prior.embedded(blur.grid) if isinstance(problem.prior, TotalVariation) else None
    constrained = not tv or border or problem.bounds != UNBOUNDED
    copy_share = penalties.copy / penalties.data if constrained else 0.0
    gradient_share = penalties.gradient / penalties.data
    solve = _make_solve(blur, tv, gradient_share, copy_share)
    project = _make_projection(problem, border, x0, problem.lam / penalties.copy)
    threshold = max(problem.lam / penalties.gradient, 1e-15)
    data_state, copy_state = np.zeros_like(x), np.zeros_like(x if constrained else x[:0])
    gradient_state = tv.new_dual(x) if tv else x[:0]
    relax = 1.0, penalties.relaxation  # the first iteration has nothing to relax from

    def add_pulls(pull: Array) -> None:
        if tv:
            tv.split(x, threshold, relax, gradient_state, gradient_share, pull)
        if constrained:
            pull += copy_share * copy_pull

    if constrained:
        copy_pull = split_step(project, x, relax, copy_state)[1]
    while True:
        data_pull = problem.datafit.split(prediction, penalties.data, relax, data_state)
        x, prediction = blur.advance(x, prediction, data_pull, add_pulls, solve)
        relax = penalties.relaxation, penalties.relaxation
        if constrained:
            copy, copy_pull = split_step(project, x, relax, copy_state)
            # x meets the constraints only in the limit; with TV, clipping it is closer than z.
            feasible = np.clip(x, *problem.bounds) if tv else copy
            yield Step(Point(problem, feasible[border.frame].copy() if border else feasible))
        else:
            yield Step(Point(problem, x, prediction))


def _make_projection(
    problem: Problem, border: Bordered | None, x0: Array, step: float
) -> Callable[[Array], Array]:
    """The prox of the third split. TV has a split of its own, so it leaves only the bounds here."""
    prior = pointwise.NONE if isinstance(problem.prior, TotalVariation) else problem.prior
    prox = prior.make_prox(problem.bounds)
    if not border:
        return lambda v: prox(v, step)
    copies = border.fold(border.extend(np.ones_like(x0)))
    return lambda v: border.extend(prox(border.fold(v) / copies, step))


def _make_solve(
    blur: Convolution, tv: TotalVariation | None, gradient_share: float, copy_share: float
) -> Callable[[Array], None]:
    """Division of a spectrum by A^T A + gradient_share D^T D + copy_share, in place."""
    power = np.abs(blur.spectrum) ** 2 + copy_share
    smoothing = gradient_share * tv.laplacian().astype(power.dtype) if tv else 0.0
    chroma = tv.lattice.chroma if tv else 1.0
    # One gain each for the real and the imaginary part.
    grey, colour = (np.repeat(1 / (power + w**2 * smoothing), 2) for w in (1.0, chroma))

    def solve(spectrum: Array) -> None:
        rows = flat(spectrum).reshape(len(spectrum), -1)
        if chroma == 1:
            rows *= grey
        else:
            vectors.filter_channels(rows, grey, colour)

    return solve
