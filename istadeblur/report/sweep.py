"""One small crop, solved again at lambdas around the chosen one, or without the finish."""

import math
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from istadeblur.arrays import Window, shifted
from istadeblur.budget import Budget
from istadeblur.errors import InputError
from istadeblur.render.solving import Assignment
from istadeblur.render.stages import Finish
from istadeblur.render.tiling import lay_out
from istadeblur.render.window import render
from istadeblur.report.plane import Pair, Plane
from istadeblur.specs import as_printed
from istadeblur.storage import Target

_SIDE, _VOLUME_SIDE = 160, 64
_FINISH_SIDE = 384
_RATIOS = (1 / 9, 1 / 3, 1.0, 3.0, 9.0)  # a factor of 2 would hardly show
_FEW_RATIOS = _RATIOS[1:-1]
_WORK = 120_000_000  # samples times iterations on one page, which take a few seconds
_AMPLE_ITERATIONS, _LEAST_ITERATIONS, _MOST_ITERATIONS = 80, 15, 1000


@dataclass(frozen=True)
class Trial:
    lam: float
    is_chosen: bool
    image: Image.Image
    is_cut_short: bool  # by the page's limit on work


def without_finish(plane: Plane, assignment: Assignment, budget: Budget) -> Pair | None:
    """The liveliest crop as the solver left it, and as it was finished."""
    plan = assignment.plan
    if not plan.has(Finish) or plan.changes_nothing:
        return None
    window = _choose_crop(plane, assignment, _FINISH_SIDE)
    stages = tuple(stage for stage in plan.stages if not isinstance(stage, Finish))
    plain = assignment.with_plan(stages=stages, method=plan.method.limited(_AMPLE_ITERATIONS))
    solved = _solved(plane, plain, window, budget)
    return Pair(solved[0], plane.crop(window[-2:]).after) if solved else None


def sweep_lambda(
    plane: Plane, assignment: Assignment, budget: Budget, fraction: float = 1.0
) -> list[Trial]:
    """Within a fraction of a page's work. Empty if that is too little, or lambda plays no part."""
    plan = assignment.plan
    if plan.lam == 0 or plan.is_exact:
        return []
    window = _choose_crop(plane, assignment, _VOLUME_SIDE if plane.depth else _SIDE)
    [tile, *_] = lay_out(plane.observation.shape(plane.index), 1, plan, 2**62, window, True).tiles
    shape = np.multiply([len(span.read) for span in tile.spans], plan.blur.factors)
    samples = math.prod(np.add(shape, plan.blur.psf.weights.shape)) * plane.observation.channels
    affordable = int(_WORK * fraction / samples)
    is_slow = plan.method.is_slow or affordable < _AMPLE_ITERATIONS * len(_RATIOS)
    ratios = _FEW_RATIOS if is_slow else _RATIOS
    limit = min(affordable // len(ratios), _MOST_ITERATIONS)
    if limit < _LEAST_ITERATIONS:
        return []
    trials = []
    for ratio in ratios:
        lam = plan.lam if ratio == 1 else as_printed(plan.lam * ratio)
        tried = assignment.with_plan(lam=lam, method=plan.method.limited(limit))
        if solved := _solved(plane, tried, window, budget):
            trials.append(Trial(lam, ratio == 1, solved[0], solved[1] >= limit))
    return trials


def _solved(
    plane: Plane, assignment: Assignment, window: Window, budget: Budget
) -> tuple[Image.Image, int] | None:
    """The picture and its iterations."""
    one = replace(assignment, indices=[plane.index])
    target = Target(plane.result.pixels.dtype, plane.result.full)
    quiet = replace(budget, scheduler=None, tell=Budget.tell)
    try:
        outcome = render(plane.observation, [one], target, quiet, window, is_draft=True)
    except InputError:  # a trial that diverges or lacks memory must not cost the whole page
        return None
    return plane.trial(outcome.output, window[-2:]), outcome.history.iterations


def _choose_crop(plane: Plane, assignment: Assignment, side: int) -> Window:
    [window] = plane.within(assignment).liveliest((side, side))
    window = shifted(window, assignment.region) if assignment.region else window
    return (slice(plane.depth // 2, plane.depth // 2 + 1), *window) if plane.depth else window
