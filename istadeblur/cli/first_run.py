"""A first run compiles the loops that a photo needs on all the cores, and not one by one."""

import itertools
import operator

import numpy as np

from istadeblur import _jit
from istadeblur._jit import blind, variation
from istadeblur.budget import Budget
from istadeblur.fourier import irfft2, rfft2
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.operators import Convolution
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.problem import Problem, squared_distance
from istadeblur.optim.solvers.splits import Rhos, deconvolve


def compile_loops(budget: Budget) -> None:
    """Each copy of the process leaves its loops in the cache."""
    if _jit.awaits_compiling(variation.project) and budget.copies:
        budget.map(operator.call, TASKS, "compiling")


def _solver() -> None:
    x = np.ones((3, 4, 4), np.float32)  # too small for our own FFT
    blur, tv = Convolution(np.eye(3), x.shape[1:]), TotalVariation.on(x.shape[1:], chroma=2)
    problem = Problem(blur, LeastSquares.uniform(x), tv, 1.0)
    for step in itertools.islice(deconvolve(problem, x, lambda k: Rhos(1.0, 1.0, 1.0)), 2):
        step.point.terms  # noqa: B018


def _fourier() -> None:
    irfft2(rfft2(np.ones((16, 16), np.float32)), (16, 16))


def _search() -> None:
    crops = np.ones((1, 4, 4), np.float32)
    blind.weighted_steps(crops, blind.step_energy(crops))
    blind.strong_steps(crops, 1.0, np.stack([crops] * 2), crops.copy())
    squared_distance(crops, crops)


TASKS = _solver, _fourier, _search  # the longest first
