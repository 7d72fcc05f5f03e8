"""The one loop: limits, stopping rules, the clock and the history."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from istadeblur._jit import clock
from istadeblur.arrays import Array, Window
from istadeblur.optim.history import History
from istadeblur.optim.problem import Point, Step, squared_distance

_PATIENCE = 100  # rejected steps in a row before a run counts as stalled
_FEWEST = 6  # iterations; before that, a pace says little
_LONG = 40  # iterations
UNFINISHED = ("diverged", "stalled", "max-iterations")  # worst first
RIVALS = ("ista", "fista", "twist", "admm")
RACE_ITERATIONS = 200  # as in the papers' figures


@dataclass(frozen=True)
class Stopping:
    rule: str  # auto, objective-change, step-change, objective or never
    tol: float
    most: int
    fewest: int = 0
    unseen: float = 0.0  # the auto rule also stops at steps of this root mean square
    is_optimal: Callable[[Point], bool] | None = None  # a proof that the auto rule waits for

    @property
    def is_watched(self) -> bool:
        return self.rule == "objective" or (self.rule != "never" and self.tol != 0)


@dataclass(frozen=True)
class Focus:
    """The part of x that is wanted, where that is not all of it."""

    window: Window
    observed: Array  # what the auto rule measures progress from, in the shape of x
    share: Window | None = None  # report only this part of J
    error: Callable[[Array], float] | None = None  # squared distance of the window from a truth


@dataclass(frozen=True)
class Solution:
    x: Array
    history: History
    stop_reason: str
    prediction: Array  # A x


def run(
    steps: Iterator[Step],
    stopping: Stopping,
    focus: Focus | None = None,
    on_step: Callable[[int, float], None] = lambda iteration, objective: None,
    is_enough: Callable[[int, Array], bool] = lambda iteration, x: False,
) -> Solution:
    """Run a solver until a rule stops it, or `is_enough` does. Neither hook's time is counted.

    `on_step` gets each iteration's number and J, and `is_enough` its number and x.
    """
    with np.errstate(all="ignore"):  # overflow is reported as divergence
        return _run(steps, stopping, focus, on_step, is_enough)


def _run(
    steps: Iterator[Step],
    stopping: Stopping,
    focus: Focus | None,
    on_step: Callable[[int, float], None],
    is_enough: Callable[[int, Array], bool],
) -> Solution:
    started, seconds = clock(), 0.0
    held = next(steps).point
    share = held.problem.within(focus.share) if focus and focus.share else None
    rows: list[tuple[float, ...]] = []
    is_watched, is_met = stopping.is_watched, _make_rule(stopping, held.x, focus, rows)
    step, rejected, reason = Step(held), 0, None
    while True:
        iteration, point = len(rows), step.point
        misfit, penalty = (Point(share, point.x, point.prediction) if share else point).terms
        if iteration and (not math.isfinite(misfit) or math.isinf(penalty)):
            reason = "diverged"
            break
        rejected = 0 if step.accepted else rejected + 1
        if is_watched and iteration >= stopping.fewest and rejected >= _PATIENCE:
            reason = "stalled"
        elif is_watched and is_met(iteration, held, step) and iteration >= stopping.fewest:
            reason = "converged" if stopping.rule == "auto" else stopping.rule
        seconds += clock() - started
        error = focus.error(point.x[..., *focus.window]) if focus and focus.error else math.nan
        rows.append((misfit, penalty, seconds, step.size, error))
        held = point
        on_step(iteration, misfit + penalty)
        if iteration and is_enough(iteration, point.x):
            reason = reason or "stopped"
        if reason or iteration >= stopping.most:
            break
        started = clock()
        if (following := next(steps, None)) is None:  # a method of fixed length has run its course
            reason = "converged"
            break
        step = following
    history = History(*np.array(rows).T)
    reason = "diverged" if _blew_up(history, step) else reason or UNFINISHED[-1]
    return Solution(held.x, history, reason, held.prediction)


def _blew_up(history: History, last: Step) -> bool:
    values = history.objective
    if last.overshoots and values[-1] > values.min():  # bounds may keep it swinging, not growing
        return True
    return len(values) > 10 and bool(values[-1] > 100 * max(values[:4].max(), 1e-6))


def _is_level(rows: list[tuple[float, ...]], tol: float) -> bool:
    """Whether J stood still for the last half of a long run. Unobserved pixels may drift on."""
    if len(rows) < _LONG:
        return False
    first, halfway, last = (sum(rows[number][:2]) for number in (0, len(rows) // 2, -1))
    return abs(halfway - last) <= (tol / 5) ** 2 * min(last, first - last)


def _make_rule(
    stopping: Stopping, x0: Array, focus: Focus | None, rows: list[tuple[float, ...]]
) -> Callable[[int, Point, Step], bool]:
    """Whether the run may stop at an iteration, given the point before it and its step."""
    tol, is_finished = stopping.tol, _make_pace_rule(x0, focus, stopping, rows)
    is_optimal = stopping.is_optimal or (lambda point: True)
    changes: dict[str, Callable[[int, Point, Point], bool]] = {
        "auto": lambda n, old, new: (
            (is_finished(n, new.x) or _is_level(rows, tol)) and is_optimal(new)
        ),
        "objective-change": lambda n, old, new: (
            abs(new.objective - old.objective) <= tol * abs(old.objective)
        ),
        "step-change": lambda n, old, new: bool(
            math.sqrt(squared_distance(new.x, old.x)) <= tol * np.linalg.norm(new.x.ravel())
        ),
        "never": lambda n, old, new: False,
    }
    if stopping.rule == "objective":
        return lambda n, old, step: step.point.objective <= tol
    is_small = changes[stopping.rule]
    # A rejected step repeats x and J, which would look like convergence.
    return lambda n, old, step: n > 0 and step.accepted and is_small(n, old, step.point)


def _make_pace_rule(
    x0: Array, focus: Focus | None, stopping: Stopping, rows: list[tuple[float, ...]]
) -> Callable[[int, Array], bool]:
    """Finished: as many steps again, at this pace, would add under `tol` of the change so far.

    A solver that crawls never meets this, however little J changes, and it has no units.
    """

    def sample(x: Array) -> Array:
        part = x[..., *focus.window] if focus else x
        return np.ascontiguousarray(part[..., ::3, :] if focus else part)  # a third is enough

    origin, last, when = sample(focus.observed if focus else x0), sample(x0), 0
    rounding = float(np.finfo(x0.dtype).eps) * math.sqrt(squared_distance(origin, 0 * origin))

    tol, unseen = stopping.tol, stopping.unseen * math.sqrt(last.size)
    detour = math.sqrt(squared_distance(last, origin))

    def is_falling() -> bool:
        earlier, latest = (sum(row[:2]) for row in (rows[-3], rows[-1]))
        return len(rows) * (earlier - latest) / 2 > tol**2 * abs(latest)

    def is_finished(iteration: int, x: Array) -> bool:
        nonlocal last, when
        if iteration < when + 2:  # over two steps, the to and fro of over-relaxation cancels
            return False
        before, last, span, when = last, sample(x), iteration - when, iteration
        pace = math.sqrt(squared_distance(last, before)) / span
        change = math.sqrt(squared_distance(last, origin))
        is_slow = iteration >= _FEWEST and pace <= max(tol * change / iteration, unseen)
        # From a start far off, what is left of the start would pass for change. J tells them apart.
        return pace <= rounding or (is_slow and not (detour > change and is_falling()))

    return is_finished
