"""Deconvolution as ADMM's splits, which leave one FFT solve under any data weights.

A x is split off (Almeida & Figueiredo 2013), and so are TV's differences. Bounds, a fixed border
and any other prior share a split of x itself. Solving for the change of x, not for x, lets the
solve assume periodic differences while TV leaves the wrapped ones unpenalised.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from istadeblur._jit import vectors
from istadeblur.arrays import Array
from istadeblur.optim.operators import Bordered, Convolution
from istadeblur.optim.priors import pointwise
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.problem import (
    UNBOUNDED,
    Datafit,
    Point,
    Problem,
    Prox,
    Relaxation,
    Step,
    flat,
    split_step,
)
from istadeblur.optim.solvers.admm import RELAXATION, Pair, admm
from istadeblur.optim.varying import Varying


class Rhos(NamedTuple):
    data: float
    gradient: float
    copy: float


@dataclass
class _Data:
    """z = A x. It comes first, so its share is 1."""

    rho: Callable[[int], float]
    state: Array
    datafit: Datafit

    def advance(self, at: Pair, rho: float, relax: Relaxation, share: float, pulls: Pair) -> None:
        pulls.prediction = self.datafit.split(at.prediction, rho, relax, self.state)


@dataclass
class _Gradient:
    """z = D x."""

    rho: Callable[[int], float]
    state: Array
    tv: TotalVariation
    lam: float

    def advance(self, at: Pair, rho: float, relax: Relaxation, share: float, pulls: Pair) -> None:
        self.tv.split(at.x, max(self.lam / rho, 1e-15), relax, self.state, share, pulls.x)


@dataclass
class _Copy:
    """z = x."""

    rho: Callable[[int], float]
    state: Array
    prox: Prox
    lam: float
    z: Array = field(init=False)

    def advance(self, at: Pair, rho: float, relax: Relaxation, share: float, pulls: Pair) -> None:
        self.z, pull = split_step(lambda v: self.prox(v, self.lam / rho), at.x, relax, self.state)
        pull *= share
        pulls.x += pull


def deconvolve(
    problem: Problem, x0: Array, rhos: Callable[[int], Rhos], relaxation: float = RELAXATION
) -> Iterator[Step]:
    """ADMM on a problem whose operator is a convolution, with or without a border.

    The splits are z = A x for F, z = D x for TV, and z = x for any other r and for bounds. After
    their steps in `admm`, x_k solves, by one FFT and with only the splits that there are,

        (rho_A A^T A + rho_D D^T D + rho_I I) x_k
            = rho_A A^T (z_A - u_A) + rho_D D^T (z_D - u_D) + rho_I (z_I - u_I)
    """
    border = problem.operator if isinstance(problem.operator, Bordered) else None
    blur = border.inner if border else problem.operator
    if not isinstance(blur, Convolution):
        raise TypeError("Only a convolution has an FFT solve.")
    start = Point(problem, x0)
    yield Step(start)

    at = Pair(border.extend(x0) if border else x0, start.prediction)
    # The copy of A x starts at the data, so the first step is a linear deconvolution.
    data = _Data(lambda k: rhos(k).data, problem.datafit.shortfall(at.prediction), problem.datafit)
    splits: list[_Data | _Gradient | _Copy] = [data]
    # The spectrum of each C^T C, for a real and an imaginary part, and its weight on chroma.
    grams, chromas = [np.repeat(blur.squared_mtf, 2)], [1.0]
    tv = problem.prior.embedded(blur.grid) if isinstance(problem.prior, TotalVariation) else None
    if tv:
        splits.append(_Gradient(lambda k: rhos(k).gradient, tv.new_dual(at.x), tv, problem.lam))
        grams.append(np.repeat(tv.laplacian().astype(x0.dtype), 2))
        chromas.append(tv.lattice.chroma**2)
    copy = None
    if not tv or border or problem.bounds != UNBOUNDED:
        prox = (pointwise.NONE if tv else problem.prior).make_prox(problem.bounds)
        prox = _within(border, prox, x0) if border else prox
        splits.append(copy := _Copy(lambda k: rhos(k).copy, np.zeros_like(at.x), prox, problem.lam))
        grams.append(np.ones_like(grams[0]))
        chromas.append(1.0)

    solve = _fourier_solve(blur, np.array(grams), np.array(chromas))
    for now in itertools.islice(admm(splits, solve, at, relaxation), 1, None):
        if copy:
            # x meets the constraints only in the limit; with TV, clipping it is closer than z.
            feasible = np.clip(now.x, *problem.bounds) if tv else copy.z
            yield Step(Point(problem, feasible[border.frame].copy() if border else feasible))
        else:
            yield Step(Point(problem, now.x, now.prediction))


def _fourier_solve(
    blur: Convolution, grams: Array, chromas: Array
) -> Callable[[Pair, Pair, list[float]], Pair]:
    @functools.lru_cache(1)  # the shares soon settle
    def divisors(*shares: float) -> tuple[Array, Array]:
        """For grey and for colour. BLAS would start threads of its own."""
        weights = np.array(shares, grams.dtype)
        grey = colour = np.einsum("s,sf->f", weights, grams)
        if chromas.max() > 1:
            colour = np.einsum("s,sf->f", weights * chromas.astype(grams.dtype), grams)
        return grey, colour

    lip = 1.0

    def solve(at: Pair, pulls: Pair, shares: list[float]) -> Pair:
        nonlocal lip
        if blur.taps:  # applying it directly spares half of the FFTs
            change = blur.transform(np.add(pulls.x, blur.adjoint(pulls.prediction), pulls.x))
        else:
            change = blur.pulled(pulls.prediction)
            change += blur.transform(pulls.x)
        rows, (grey, colour) = flat(change).reshape(len(change), -1), divisors(*shares)
        pull = change.copy() if isinstance(blur, Varying) else None
        if colour is not grey:
            vectors.divide(rows, grey, colour)
        else:
            rows /= grey
        seen = None if blur.taps else blur.pushed(change)
        if pull is not None and seen is not None:
            lip = max(lip, _stiffening(blur, pull, change, seen))
            change /= lip
            seen /= lip
        x = blur.invert(change)
        x += at.x
        return Pair(x, blur.forward(x) if seen is None else np.add(seen, at.prediction, seen))

    return solve


def _stiffening(blur: Convolution, pull: Array, change: Array, seen: Array) -> float:
    """The true curvature along a change of x, over the one that the FFT solve assumed.

    A PSF that varies has no spectrum, and `squared_mtf` only stands in for A^T A. Where that is too
    little the steps would diverge, so they are shortened from then on, as by a line search for L.
    """
    # Parseval's sum, in which most of the stored columns stand for two.
    counts = np.where(np.arange(change.shape[-1]) * 2 % blur.grid[-1], 2, 1) / math.prod(blur.grid)
    assumed, passed = (
        (each * change.conj()).real.sum((0, 1)) @ counts
        for each in (pull, blur.squared_mtf * change)
    )
    return float(1 + (np.sum(seen * seen) - passed) / assumed) if assumed > 0 else 1.0


def _within(border: Bordered, prox: Prox, x0: Array) -> Prox:
    """The prox, among the grids whose margin repeats the picture as the border says."""
    copies = border.fold(border.extend(np.ones_like(x0)))
    return lambda v, step: border.extend(prox(border.fold(v) / copies, step))
