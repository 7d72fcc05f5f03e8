"""ADMM for least squares with any A: a ridge solve for x, then the prox for its copy z."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from istadeblur.arrays import Array
from istadeblur.optim.problem import Operator, Point, Problem, Step
from istadeblur.optim.solvers.admm import RELAXATION
from istadeblur.settings import Solving

# Given b and rho, the x that has (A'A + rho I) x = b.
Ridge = Callable[[Array, float], Array]

_IMBALANCE = 5  # of the two residuals, before rho moves
_MOST_CHANGES = 100  # of rho: the proof of convergence needs one that settles
_ENOUGH, _MOST_INNER = 1e-3, 100  # conjugate gradients; the next iteration mends what is left


def admm(problem: Problem, x0: Array, ridge: Ridge, solving: Solving) -> Iterator[Step]:
    """Boyd et al. 2011, section 6.4, over-relaxed by a:

        v = a x_(k-1) + (1 - a) z_(k-1) + u_(k-1)
        z_k = prox_(lambda r / rho)(v)
        u_k = v - z_k
        x_k = (A^T A + rho I)^-1 (A^T y + rho (z_k - u_k))

    The points are those of z, so their zeros are exact.

    rho plays the part of the other solvers' L. It starts at `lip`, and moves by factors of `eta`
    to balance the two relative residuals (Wohlberg 2017). When `monotone`, a z that raises J is
    used, but not reported.
    """
    operator, prox = problem.operator, problem.prior.make_prox(problem.bounds)

    def gradient(x: Array) -> Array:
        return operator.adjoint(problem.datafit.gradient(operator.forward(x)))

    slope = np.array(gradient(x0))
    curvature = _curvature(problem, slope)
    rho, eta, changes = solving.lip or curvature, solving.eta or 2.0, 0
    precision = float(np.finfo(x0.dtype).eps)
    # With this multiplier the first z is an ISTA step, which stands still only at the optimum.
    x, z, u = x0, x0, -slope / rho
    step = Step(Point(problem, x0))
    while True:
        yield step
        before, target = z, z + RELAXATION * (x - z) + u
        z = prox(target, problem.lam / rho)
        u = target - z
        apart, moved, size = _length(x - z), _length(z - before), max(_length(x), _length(z))
        is_settled = apart + moved <= 100 * precision * (size + _length(u))
        primal, dual = apart * _length(u), moved * size
        if not is_settled and changes < _MOST_CHANGES:
            # Below this rho, rounding would swamp what A does not see.
            may_fall = dual > _IMBALANCE * primal and rho > math.sqrt(precision) * curvature
            factor = eta if primal > _IMBALANCE * dual else 1 / eta if may_fall else 1
            rho, u, changes = rho * factor, u / factor, changes + (factor != 1)
        x = x + ridge(rho * (z - u - x) - gradient(x), rho)
        point = Point(problem, z)
        if solving.monotone and point.objective > step.point.objective:
            step = Step(step.point, accepted=is_settled)
        else:  # z may rest at zero while x and u move on, which is not convergence
            step = Step(point, accepted=is_settled or bool(z.any()))


def _curvature(problem: Problem, direction: Array) -> float:
    """Of the data term. As a first rho, it makes the run independent of the units of A."""
    seen = problem.operator.forward(direction / (_length(direction) or 1))
    return 2 * problem.datafit.divergence(seen, np.zeros_like(seen)) or 1.0


def by_singular_values(matrix: Array, weight: float) -> Ridge:
    """For `weight` A'A. One factorisation serves every rho."""
    _, singular, rows = np.linalg.svd(matrix, full_matrices=False)
    columns, squares = rows.conj().T, weight * singular**2

    def solve(b: Array, rho: float) -> Array:
        seen = ((rows @ b).T * (squares / (squares + rho))).T
        return np.ascontiguousarray((b - columns @ seen) / rho)

    return solve


def by_conjugate_gradients(operator: Operator) -> Ridge:
    """For an A that can only be applied."""

    def solve(b: Array, rho: float) -> Array:
        x, residual, direction = np.zeros_like(b), b, b
        first = left = _length(b)
        for count in range(_MOST_INNER):
            # After one step alone, the next z can equal the last, as if it had converged.
            if not left > _ENOUGH * first * (count > 1):
                break
            image = operator.adjoint(operator.forward(direction)) + rho * direction
            stride = left**2 / (float(np.vdot(direction, image).real) or math.inf)
            x, residual = x + stride * direction, residual - stride * image
            earlier, left = left, _length(residual)
            direction = residual + (left / earlier) ** 2 * direction
        return x

    return solve


def _length(x: Array) -> float:
    return float(np.linalg.norm(x.ravel()))
