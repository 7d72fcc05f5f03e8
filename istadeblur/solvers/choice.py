"""From solver options to a shrinkage solver and a stopping rule."""

from collections.abc import Iterator

from istadeblur.arrays import Array
from istadeblur.problem import Problem, Step
from istadeblur.settings import Solving
from istadeblur.solvers.driver import Stopping
from istadeblur.solvers.shrinkage import fista, ista, twist


def shrinkage(problem: Problem, x0: Array, solving: Solving, lip: float = 1.0) -> Iterator[Step]:
    """`lip` stands in for --lip. Only a FISTA that nobody named leaves the textbook, to restart."""
    lip, eta = solving.lip or lip, solving.eta or 2.0
    monotone = solving.monotone is None or bool(solving.monotone)
    match solving.implied():
        case "ista":
            return ista(problem, x0, lip=lip, eta=eta)
        case "twist":
            return twist(
                problem,
                x0,
                lip=lip,
                eta=eta,
                monotone=monotone,
                eig_min=solving.eig_min or 1e-4,
                alpha=solving.alpha,
                beta=solving.beta,
            )
        case _:
            restart = solving.algorithm == "auto"
            return fista(problem, x0, lip=lip, eta=eta, monotone=monotone, restart=restart)


def stopping(solving: Solving, *, pace: float, change: float, most: int) -> Stopping:
    """The defaults: `pace` is the auto rule's tolerance, and `change` the relative rules'."""
    default = pace if solving.stop == "auto" else change
    tol = default if solving.tol is None else solving.tol
    most = max(most, solving.min_iterations) if solving.iterations is None else solving.iterations
    return Stopping(solving.stop, tol, most, solving.min_iterations)
