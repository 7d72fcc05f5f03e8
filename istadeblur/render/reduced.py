"""A long blur leaves nothing in the finest octaves. So solve a reduced copy; enlarge the change.

The picture keeps its own grain. Each reduced pixel stands for step^2 residuals and `step` edges, so
the copy's J, with lambda / step, is about the picture's J over step^2.
"""

import itertools
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Window, quantise
from istadeblur.budget import Budget
from istadeblur.files.disk import bands
from istadeblur.imaging.units import Units
from istadeblur.observe.observation import STUCK, Index, Observation, widened
from istadeblur.observe.reduction import reduced
from istadeblur.observe.sample import filled
from istadeblur.optim import history
from istadeblur.render.solving import Assignment, Outcome, overall_reason, solve_tiles
from istadeblur.render.stages import Enlarge
from istadeblur.storage import Target


def solve_reduced(
    assignments: list[Assignment], target: Target, budget: Budget, window: Window, is_draft: bool
) -> Outcome:
    groups = [
        [_solve_copy(each, index, target, budget, window, is_draft) for index in each.indices]
        for each in assignments
    ]
    enlargements, solved = zip(*itertools.chain(*groups), strict=True)
    outcome = solve_tiles(list(enlargements), target, budget, window)
    warnings = (warning for each in (*solved, outcome) for warning in each.warnings)
    return replace(
        outcome,
        plans=[each.plan for each in assignments],
        history=history.summed([each.history for each in solved]),
        stop_reason=overall_reason([each.stop_reason for each in solved]),
        warnings=list(dict.fromkeys(warnings)),
        ringing=[any(each.ringing[0] for _, each in group) for group in groups],
        is_budgeted=any(each.is_budgeted for each in solved),
    )


def _solve_copy(
    whole: Assignment, index: Index, target: Target, budget: Budget, window: Window, is_draft: bool
) -> tuple[Assignment, Outcome]:
    """Of one plane. The assignment adds its change to the picture."""
    plan, step = whole.plan, whole.plan.step
    small = _copy(whole.observation, index, step)
    budget.held += 9 * small.image.pixels[...].size  # itself, the result and the change
    blocks = tuple(slice(part.start // step, -(-part.stop // step)) for part in window)
    blocks, _ = widened(blocks, (Enlarge.reach,) * 2, small.shape(()))
    noise = replace(plan.noise, level=plan.noise.level / step)
    coarse = replace(plan, blur=plan.blur.zoomed(1 / step), noise=noise, lam=plan.lam / step)
    in_floats = Target(np.dtype(np.float32), small.image.full)
    solved = solve_tiles([Assignment(small, [()], coarse)], in_floats, budget, blocks, is_draft)

    result, given = solved.output.pixels[...], small.image.read((), blocks)
    if small.image.full > 1 and not target.may_widen:  # as the file will, or a lamp would ring
        result = result.clip(0, small.image.full)
    change = np.moveaxis(result - given, -1, 0) / small.image.full
    enlargement = replace(whole, indices=[index]).with_plan(
        stages=(Enlarge(change, step, tuple(part.start for part in blocks)),),
        units=Units(plan.units.full),
        bounds=tuple(plan.units.to_values(np.array(plan.bounds), 1.0).tolist()),
        reasons=replace(plan.reasons, warnings=()),  # the copy has given them
    )
    return enlargement, replace(solved, history=solved.history.scaled(step**2, 1))


def _copy(observation: Observation, index: Index, step: int) -> Observation:
    """A block is left out if any of its pixels is; but a stuck one is lost among the others."""
    height, width = observation.shape(index)
    window, left_out = (slice(0, height), slice(0, width)), []
    for rows in bands(height, 12 * width, block=step):
        status = observation.status(index, (rows, window[1]))
        flags = (status != 0) & (status != STUCK)
        for axis in (0, 1):
            flags = np.logical_or.reduceat(flags, np.arange(0, flags.shape[axis], step), axis)
        left_out.append(flags)
    image, reference = reduced(observation.image, index, window, step), observation.reference
    outside = np.concatenate(left_out) | ~np.isfinite(image.pixels[...]).all(-1)
    if outside.any():  # the change is added to a picture whose holes are filled too
        planes = np.where(outside, np.float32("nan"), np.moveaxis(image.pixels[...], -1, 0))
        image.pixels[...] = quantise(np.moveaxis(filled(planes), 0, -1), image.pixels.dtype)
    return Observation(
        image,
        reference=reference and reduced(reference, index, window, step),
        peak=observation.peak,
        outside=outside,
    )
