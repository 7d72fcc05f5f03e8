"""One small crop, solved again at lambdas around the chosen one, or without the finish."""

import math
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from istadeblur.arrays import Window
from istadeblur.errors import InputError
from istadeblur.imaging.blur import OPEN
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.scene import Layer, Scene, index, widened
from istadeblur.pipeline.solving import apply_plans
from istadeblur.pipeline.tiling import overlaps
from istadeblur.report.plane import Pair, Plane
from istadeblur.specs import as_printed

_SIDE, _VOLUME_SIDE = 160, 64
_FINISH_SIDE = 384
_LEAST_OVERLAP = 16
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


def without_finish(plane: Plane, plan: Plan, means: Means) -> Pair | None:
    """The liveliest crop as the solver left it, and as it was finished."""
    if not plan.finish or plan.changes_nothing:
        return None
    outer, inner = _choose_crop(plane, plan, _FINISH_SIDE)
    shown = tuple(
        slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True)
    )
    plain = replace(plan, finish=None, method=plan.method.limited(_AMPLE_ITERATIONS))
    solved = _solved(plane, plain, outer, inner, means)
    return Pair(solved[0], plane.crop(shown).after) if solved else None


def sweep_lambda(plane: Plane, plan: Plan, means: Means, share: float = 1.0) -> list[Trial]:
    """Within `share` of a page's work. Empty if that is too little, or lambda plays no part."""
    if plan.lam == 0 or plan.is_exact:
        return []
    outer, inner = _choose_crop(plane, plan, _VOLUME_SIDE if plane.depth else _SIDE)
    shape = [part.stop - part.start for part in plane.enlarged(outer)]
    samples = math.prod(np.add(shape, plan.blur.psf.weights.shape)) * plane.scene.channels
    affordable = int(_WORK * share / samples)
    is_slow = plan.method.is_slow or affordable < _AMPLE_ITERATIONS * len(_RATIOS)
    ratios = _FEW_RATIOS if is_slow else _RATIOS
    limit = min(affordable // len(ratios), _MOST_ITERATIONS)
    if limit < _LEAST_ITERATIONS:
        return []
    trials = []
    for ratio in ratios:
        lam = plan.lam if ratio == 1 else as_printed(plan.lam * ratio)
        tried = replace(plan, lam=lam, method=plan.method.limited(limit))
        if solved := _solved(plane, tried, outer, inner, means):
            trials.append(Trial(tried.lam, ratio == 1, solved[0], solved[1] >= limit))
    return trials


def _solved(
    plane: Plane, plan: Plan, outer: Window, inner: Window, means: Means
) -> tuple[Image.Image, int] | None:
    """The picture and its iterations."""
    scene, sheet = _cut_out(plane, outer), (None,) if plane.depth else ()
    if scene.shape(sheet) != plane.scene.shape(plane.sheet):
        plan = replace(plan, boundary=OPEN)
    plan = replace(plan, blur=plan.blur.cut(outer[-2].start, outer[-1].start))
    pixels = np.empty(scene.enlarged(plan.blur.factor), plane.result.pixels.dtype)
    result = Layer(pixels, plane.result.full)
    try:
        quiet = replace(means, scheduler=None, tell=Means.tell)
        outcome = apply_plans(scene, [(plan, [sheet])], result, quiet)
    except InputError:  # a trial that diverges or lacks memory must not cost the whole page
        return None
    image = replace(plane, scene=scene, result=result, sheet=sheet).crop(inner[-2:]).after
    return image, outcome.history.iterations


def _choose_crop(plane: Plane, plan: Plan, side: int) -> tuple[Window, Window]:
    """What to solve, and the part of it to show, which the cut edges do not disturb."""
    [window] = plane.liveliest((side, side))
    # A tile's overlap hides a seam completely. For a look, one PSF's length will do.
    laps = np.minimum(overlaps(plan), np.maximum(plan.blur.psf.weights.shape, _LEAST_OVERLAP))
    margins = [-(-int(lap) // plan.blur.factor) for lap in laps[-2:]]
    if plane.depth:
        middle = plane.depth // 2
        # Equal on both sides, so that the crop's middle plane is the volume's.
        window, margins = (slice(middle, middle + 1), *window), [int(laps[0]), *margins]
    return widened(window, tuple(margins), plane.scene.shape(plane.sheet))


def _cut_out(plane: Plane, window: Window) -> Scene:
    scene, sheet = plane.scene, plane.sheet
    return Scene(
        Layer(scene.image.read(sheet, window), scene.image.full),
        "Z" if plane.depth else "",
        None if scene.alpha is None else scene.alpha[index(sheet, window)],
        Layer(scene.status(sheet, window)[..., None]),
        rows_run_upward=scene.rows_run_upward,
    )
