"""From solver options to a shrinkage solver and a stopping rule."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from istadeblur.arrays import Array
from istadeblur.errors import UsageError
from istadeblur.optim.problem import Problem, Step
from istadeblur.optim.solvers.driver import Stopping
from istadeblur.optim.solvers.shrinkage import fista, ista, twist
from istadeblur.settings import FOR_PHOTONS, Solving


def shrinkage(problem: Problem, x0: Array, solving: Solving, lip: float = 1.0) -> Iterator[Step]:
    """`lip` stands in for --lip. Only a FISTA that nobody named leaves the textbook, to restart."""
    if solving.algorithm in FOR_PHOTONS:
        raise UsageError(f"--algorithm {solving.algorithm} is for pictures of photons; use fista.")
    weights: dict[str, Any] = {"alpha": solving.alpha, "beta": solving.beta}
    monotone = solving.monotone is None or bool(solving.monotone)
    solver: Any = {
        "ista": ista,
        "fista": partial(fista, monotone=monotone, restart=solving.algorithm == "auto"),
        "twist": partial(twist, monotone=monotone, eig_min=solving.eig_min or 1e-4, **weights),
    }[solving.implied() or "fista"]
    steps: Iterator[Step] = solver(problem, x0, lip=solving.lip or lip, eta=solving.eta or 2.0)
    return steps


def stopping(solving: Solving, *, pace: float, change: float, most: int) -> Stopping:
    """The defaults: `pace` is the auto rule's tolerance, and `change` the relative rules'."""
    default = pace if solving.stop == "auto" else change
    tol = default if solving.tol is None else solving.tol
    most = max(most, solving.min_iterations) if solving.iterations is None else solving.iterations
    return Stopping(solving.stop, tol, most, solving.min_iterations)
