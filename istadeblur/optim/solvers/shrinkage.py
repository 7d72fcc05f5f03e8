"""ISTA, FISTA and TwIST. Each yields its starting point first."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from istadeblur.arrays import Array
from istadeblur.optim.problem import UNBOUNDED, Point, Problem, Step, combine
from istadeblur.optim.solvers.linesearch import Backtracking

X = TypeVar("X", Array, Point)


def ista(problem: Problem, x0: Array, *, lip: float, eta: float) -> Iterator[Step]:
    """Proximal gradient steps (Beck & Teboulle 2009): x_k = p_L(x_(k-1))."""
    search = Backtracking(problem, lip, eta)
    step = search.step(Point(problem, x0))
    while True:
        yield step
        step = search.keep_better(step.point, search.descend(step.point), plain=True)


def accelerated(
    p: Callable[[X], X],
    x0: X,
    beyond: Callable[[X, X, float], X],
    next_t: Callable[[float], float],
) -> Iterator[X]:
    """FISTA: the same steps from a point ahead (Beck & Teboulle 2009). From y_1 = x_0 and t_1 = 1:

        x_k = p_L(y_k)
        t_(k+1) = (1 + sqrt(1 + 4 t_k^2)) / 2, or a `next_t` that grows no faster
        y_(k+1) = x_k + (t_k - 1) / t_(k+1) (x_k - x_(k-1))

    It needs only p_L, so it also serves small problems whose L is known.
    """
    x, ahead, t = x0, x0, 1.0
    while True:
        yield x
        before, x = x, p(ahead)
        earlier, t = t, next_t(t)
        ahead = beyond(x, before, (earlier - 1) / t)


def nonnegative(
    gradient: Callable[[Array], Array], x0: Array, lip: Array | float, count: int
) -> Array:
    """So many steps of FISTA among x >= 0, with t_(k+1) = t_k + 1/2 (Chambolle & Dossal 2015).

    L may differ for each element.
    """
    steps = accelerated(
        lambda v: np.maximum(v - gradient(v) / lip, 0),
        x0,
        lambda x, before, share: x + share * (x - before),
        lambda t: t + 0.5,
    )
    return next(itertools.islice(steps, count, None))


def fista(
    problem: Problem, x0: Array, *, lip: float, eta: float, monotone: bool, restart: bool = False
) -> Iterator[Step]:
    """`accelerated`, with a line search for L."""
    search, start = Backtracking(problem, lip, eta), Point(problem, x0)
    if monotone:
        return _monotone_fista(search, start, restart)
    return map(search.step, accelerated(search.descend, start, Point.beyond, _next_t))


def _monotone_fista(search: Backtracking, start: Point, restart: bool) -> Iterator[Step]:
    """Where J would rise, x_k = x_(k-1) and y_(k+1) = x_k + t_k / t_(k+1) (p_L(y_k) - x_k).

    With `restart`, y_(k+1) = x_k and t_(k+1) = 1 instead (O'Donoghue & Candes 2015).
    """
    step, ahead, t = search.step(start), start, 1.0
    while True:
        yield step
        held, candidate = step.point, search.descend(ahead)
        step = search.keep_better(held, candidate, plain=ahead is held)
        earlier, t = t, _next_t(t)
        if step.point is candidate:
            ahead = candidate.beyond(held, (earlier - 1) / t)
        elif restart:
            ahead, t = held, 1.0
        else:
            ahead = held.beyond(candidate, -earlier / t)


def _next_t(t: float) -> float:
    return (1 + math.sqrt(1 + 4 * t * t)) / 2


def twist(
    problem: Problem,
    x0: Array,
    *,
    lip: float,
    eta: float,
    monotone: bool,
    eig_min: float,
    alpha: float | None,
    beta: float | None,
) -> Iterator[Step]:
    """Each step mixed with the last two points (Bioucas-Dias & Figueiredo 2007).

        x_1 = p_L(x_0)
        x_k = (1 - alpha) x_(k-2) + (alpha - beta) x_(k-1) + beta p_L(x_(k-1))

    Where J would not fall, a `monotone` run takes x_k = p_L(x_(k-1)). Unless given, alpha and beta
    are the best for an A^T A / L whose eigenvalues lie between `eig_min` and 1.
    """
    rho = (1 - eig_min) / (1 + eig_min)
    alpha = 2 / (1 + math.sqrt(1 - rho**2)) if alpha is None else alpha
    beta = 2 * alpha / (1 + eig_min) if beta is None else beta
    search = Backtracking(problem, lip, eta)
    before = Point(problem, x0)
    yield search.step(before)
    step = search.keep_better(before, search.descend(before), plain=True)
    while True:
        yield step
        held = step.point
        shrunk = search.descend(held)
        x = combine(1, combine(1 - alpha, before.x, alpha - beta, held.x), beta, shrunk.x)
        mixed = Point(problem, x if problem.bounds == UNBOUNDED else np.clip(x, *problem.bounds))
        if not monotone or mixed.objective < held.objective:
            step = search.step(mixed)
        else:
            step = search.keep_better(held, shrunk, plain=True)
        before = held
