"""One small crop, solved again at lambdas around the chosen one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from istadeblur.arrays import Window
from istadeblur.errors import InputError
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.restore import Means, apply_plans
from istadeblur.pipeline.scene import Layer, Scene, index
from istadeblur.pipeline.tiling import overlaps
from istadeblur.report.plane import Plane, widened

_SIDE, _VOLUME_SIDE = 160, 96
_RATIOS = (1 / 9, 1 / 3, 1.0, 3.0, 9.0)  # a factor of 2 would hardly show
_FEW_RATIOS = _RATIOS[1:-1]
_SAMPLES = 3_000_000  # in all the solves together, which then take a few seconds
_MOST_ITERATIONS = 300
_LEAST_OVERLAP = 16


@dataclass(frozen=True)
class Trial:
    lam: float
    is_chosen: bool
    image: Image.Image


def sweep_lambda(plane: Plane, plan: Plan, means: Means) -> list[Trial]:
    """Empty where lambda plays no part, or where even a crop would be slow to solve."""
    if plan.lam == 0 or plan.keep_known:
        return []
    outer, inner = _choose_crop(plane, plan)
    scene = _cut_out(plane, outer)
    sheet = (None,) if plane.depth else ()
    grid = np.add(scene.enlarged(plan.factor)[:-1], plan.psf.weights.shape)
    samples = math.prod(grid) * scene.channels
    if samples > _SAMPLES:
        return []
    is_slow = plan.model.prior == "patch" or samples * len(_RATIOS) > _SAMPLES
    if scene.shape(sheet) != plane.scene.shape(plane.sheet):
        plan = replace(plan, model=replace(plan.model, boundary="unknown"))
    trials = []
    for ratio in _FEW_RATIOS if is_slow else _RATIOS:
        tried = _scaled(plan, ratio)
        pixels = np.empty(scene.enlarged(plan.factor), plane.result.pixels.dtype)
        result = Layer(pixels, plane.result.full)
        try:
            apply_plans(scene, [(tried, [sheet])], result, replace(means, scheduler=None))
        except InputError:  # a trial that diverges or lacks memory must not cost the whole page
            continue
        image = Plane(scene, result, sheet, plane.display).crop(inner[-2:]).after
        trials.append(Trial(tried.lam, ratio == 1, image))
    return trials


def _choose_crop(plane: Plane, plan: Plan) -> tuple[Window, Window]:
    """What to solve, and the part of it to show, which the cut edges do not disturb."""
    side = _VOLUME_SIDE if plane.depth else _SIDE
    [window] = plane.liveliest((side, side))
    # A tile's overlap hides a seam completely. For a look, one PSF's length will do.
    laps = np.minimum(overlaps(plan), np.maximum(plan.psf.weights.shape, _LEAST_OVERLAP))
    margins = [-(-int(lap) // plan.factor) for lap in laps[-2:]]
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
        scene.mask and Layer(scene.mask.read(sheet, window)),
    )


def _scaled(plan: Plan, ratio: float) -> Plan:
    """Lambda is rounded as it is printed, so that --lambda gives what is shown."""
    lam = plan.lam if ratio == 1 else float(f"{plan.lam * ratio:.3g}")
    solving = plan.solving
    if max(solving.iterations or 0, solving.min_iterations) > _MOST_ITERATIONS:
        least = min(solving.min_iterations, _MOST_ITERATIONS)
        solving = replace(solving, iterations=_MOST_ITERATIONS, min_iterations=least)
    return replace(
        plan, lam=lam, implied_noise=plan.implied_noise * lam / plan.lam, solving=solving
    )
