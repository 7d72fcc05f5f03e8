"""--region: find the blur in a part of the picture, restore that, and blend it into the whole."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.arrays import Array, Window, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.imaging.blur import Blur
from istadeblur.optim import history
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.pipeline.finding import crisp_pixels
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.planning import Plans, Setup, make_plans
from istadeblur.pipeline.scene import MASKED, STUCK, Layer, Scene, widened
from istadeblur.pipeline.solving import Outcome, apply_plans, overall_reason

_FEATHER = 6  # pixels, on each side of the outline
_MARGIN = 14  # pixels outside it that are fitted too, so that the feather is no guess
_NOTHING = "No blur was found in the region, so it is left as it is; give its --psf."


@dataclass(frozen=True)
class Area:
    window: Window  # in the whole picture
    share: Array  # of the result that is kept there
    scene: Scene  # cut to the window, and fitted no further than the margin
    plans: Plans


def plan_area(scene: Scene, marked: Any, setup: Setup, means: Means) -> Area:
    """`marked` is a box, or a plane that is non-zero in the region."""
    shape = scene.image.pixels.shape[-3:-1]
    if setup.request.fill or setup.request.factor > 1:
        raise UsageError("--region is for restore; to work on a part here, give --crop.")
    if not isinstance(marked, tuple):
        if not marked.any():
            raise InputError("The --region mask marks nothing; it must be white on the region.")
        [box] = ndimage.find_objects(marked.astype(np.uint8))
    else:
        x, y, width, height = marked
        box = (
            slice(max(y, 0), min(y + height, shape[0])),
            slice(max(x, 0), min(x + width, shape[1])),
        )
        if any(part.start >= part.stop for part in box):
            raise InputError(f"A --region lies outside the picture's {shape[1]} x {shape[0]}.")
    window, inner = widened(box, (_MARGIN, _MARGIN), shape)
    is_inside = np.zeros([part.stop - part.start for part in window], bool)
    is_inside[inner] = True if isinstance(marked, tuple) else marked[box]

    part = scene.cut(window)
    only = part.without(~is_inside)
    crisp, is_clipped = crisp_pixels(only)
    if not setup.given:  # a box around a face holds some of the sharp scene behind it
        only = only.without(crisp)
    plans = [
        (
            replace(
                plan, group="region", warnings=plan.warnings or (_NOTHING,) * plan.changes_nothing
            ),
            sheets,
        )
        for plan, sheets in make_plans(only, setup, means)
    ]
    lights = _lights_behind(crisp, is_clipped, is_inside) & plans[0][0].keeps_sharp
    fitted = part.without(~ndimage.maximum_filter(is_inside, 2 * _MARGIN + 1) | lights)
    share = (is_inside & ~ndimage.maximum_filter(lights, 2 * _FEATHER + 1)).astype(np.float32)
    for _ in range(2):
        share = ndimage.uniform_filter(share, _FEATHER + 1)
    return Area(window, share.round(3), fitted, plans)


def _lights_behind(crisp: Array, is_clipped: Array, is_inside: Array) -> Array:
    """Crisp parts that reach in from the outline and clip. `keeping` cannot judge what clips."""
    labels, _ = ndimage.label(crisp)
    is_outer = ~ndimage.minimum_filter(is_inside, 2 * _FEATHER + 1, mode="constant")
    return np.isin(labels, np.intersect1d(labels[crisp & is_outer], labels[crisp & is_clipped]))


def blended(
    scene: Scene, areas: list[Area], outcomes: list[Outcome], output: Layer, means: Means
) -> Outcome:
    """Fill `output` with the picture as it is, and then with each area's result."""
    solved, as_it_is = zip(areas, outcomes, strict=True), replace(scene, mask=None)

    def copy(source: Scene) -> Outcome:
        plans = [(_idle(plan, source), sheets) for plan, sheets in areas[0].plans]
        return apply_plans(source, plans, output, means)

    whole = copy(replace(as_it_is, reference=None))
    for area, outcome in (pair for pair in solved if pair[1].stop_reason != "unchanged"):
        for plane in np.ndindex(*output.pixels.shape[:-3]):
            place, given = (*plane, *area.window), scene.status(plane, area.window)
            share = (area.share * np.isin(given, (0, MASKED, STUCK)))[..., None]
            old, new = output.pixels[place], outcome.output.pixels[*plane, ...]
            with np.errstate(invalid="ignore"):
                mixed = quantise(old + share * (1.0 * new - old), old.dtype)
            output.pixels[place] = np.where(share > 0, mixed, old)
    if scene.reference:
        whole = copy(replace(as_it_is, image=output))
    warnings = [
        f"Region {number}: " * (len(outcomes) > 1) + warning
        for number, outcome in enumerate(outcomes, 1)
        for warning in outcome.warnings
    ]
    return replace(
        whole,
        plans=[plan for outcome in outcomes for plan in outcome.plans],
        history=history.summed([outcome.history for outcome in outcomes]),
        stop_reason=overall_reason([outcome.stop_reason for outcome in outcomes]),
        warnings=warnings,
        parts=tuple(outcome.output for outcome in outcomes),
    )


def _idle(plan: Plan, scene: Scene) -> Plan:
    blur, units = (
        Blur(psf.Psf(np.ones((1,) * plan.blur.psf.weights.ndim), "none", "")),
        replace(plan.units, full=scene.image.full),
    )
    return replace(plan, blur=blur, lam=0.0, bounds=UNBOUNDED, units=units)
