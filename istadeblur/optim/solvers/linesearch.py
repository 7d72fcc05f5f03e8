"""The proximal gradient step, with Beck and Teboulle's backtracking."""

import numpy as np

from istadeblur.optim.problem import Point, Problem, Step, combine, squared_distance

_MOST_GROWTH = 1e30  # of L in one step; past it, something is not finite
# Photon noise curves far more in the dark, so a black start drives L up this many times. Only then
# may L fall again, while the curvature is under this share of it.
_SOARED, _SLACK = 1000, 0.01
_PATIENCE = 500  # backtracks in a run; then L at least doubles, as an eta near 1 would take hours


class Backtracking:
    def __init__(self, problem: Problem, lip: float, eta: float) -> None:
        self.problem, self.lip, self.eta = problem, float(lip), eta
        self._first_lip, self._backtracks = self.lip, 0
        self._has_soared = self._is_slack = self._overshoots = False
        self._prox = problem.prior.make_prox(problem.bounds)

    def descend(self, base: Point) -> Point:
        """x = p_L(v) at v = `base`, with L multiplied by eta until J(x) <= Q_L(x, v).

        Q_L(x, v) = F(v) + <x - v, grad F(v)> + L/2 |x - v|^2 + lambda r(x) is what p_L minimises.
        """
        self._has_soared |= self.lip > _SOARED * self._first_lip
        if self._has_soared and self._is_slack:
            self.lip = max(self.lip / 2, self._first_lip)
        problem, limit = self.problem, self.lip * _MOST_GROWTH
        gradient = problem.operator.adjoint(problem.datafit.gradient(base.prediction))
        while True:
            moved = combine(1, base.x, -1 / self.lip, gradient)
            point = Point(problem, self._prox(moved, problem.lam / self.lip))
            if self.eta == 1:  # a constant step converges while it is under 2 / L
                self._overshoots = not self._is_majorised(point, base, 2 * self.lip)
                return point
            if self._is_majorised(point, base, self.lip) or self.lip >= limit:
                return point
            self._backtracks += 1
            self.lip *= self.eta if self._backtracks < _PATIENCE else max(self.eta, 2)

    def _is_majorised(self, point: Point, base: Point, lip: float) -> bool:
        datafit = self.problem.datafit
        curvature = datafit.divergence(point.prediction, base.prediction)
        model = 0.5 * lip * squared_distance(point.x, base.x)
        self._is_slack = not datafit.is_quadratic and curvature < _SLACK * model
        if curvature <= model < np.inf:
            return True
        # Rounding in A x alone must not count as curvature, or L would grow without end.
        jolted = base.prediction * (1 + _rounding(base))
        slack = datafit.divergence(jolted, base.prediction)
        return bool(np.sqrt(curvature) <= np.sqrt(model) + np.sqrt(slack) < np.inf)

    def keep_better(self, held: Point, candidate: Point, *, plain: bool) -> Step:
        """Move to `candidate` unless J rises. A `plain` step is one taken from `held` itself."""
        rise = candidate.objective - held.objective
        # Refusing a constant step that overshoots cannot mend it, and would hide the divergence.
        if not rise > 0 or self._overshoots:
            return self.step(candidate)
        if rise <= _rounding(held) * abs(held.objective):
            return self.step(held)
        # With an exact prox a plain step cannot raise J, and a shorter step has a truer prox.
        refine = getattr(self._prox, "refine", lambda: False)
        if not refine() and plain and self.lip < _MOST_GROWTH:
            self.lip *= self.eta
        return Step(held, False, 1 / self.lip)

    def step(self, point: Point) -> Step:
        return Step(point, True, 1 / self.lip, self._overshoots)


def _rounding(point: Point) -> float:
    return 10 * float(np.finfo(point.x.dtype).eps)
