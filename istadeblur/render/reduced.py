"""A long blur leaves nothing in the finest octaves. So solve a reduced copy; enlarge the change.

The picture keeps its own grain. Each reduced pixel stands for step^2 residuals and `step` edges, so
the copy's J, with lambda / step, is about the picture's J over step^2.
"""

from dataclasses import replace

import numpy as np

from istadeblur.arrays import Window, quantise
from istadeblur.budget import Budget
from istadeblur.files.disk import bands
from istadeblur.imaging.units import Units
from istadeblur.observe.observation import STUCK, Observation, widened
from istadeblur.observe.reduction import reduced
from istadeblur.observe.sample import filled
from istadeblur.render.solving import Assignment, Outcome, solve_tiles
from istadeblur.render.stages import Enlarge
from istadeblur.storage import Target


def solve_reduced(
    whole: Assignment, target: Target, budget: Budget, window: Window, is_draft: bool
) -> Outcome:
    plan, step = whole.plan, whole.plan.step
    small = _copy(whole.observation, step)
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
    stage = Enlarge(change, step, tuple(part.start for part in blocks))
    bounds = tuple(plan.units.to_values(np.array(plan.bounds), 1.0).tolist())
    fine = whole.with_plan(stages=(stage,), units=Units(plan.units.full), bounds=bounds)
    outcome = solve_tiles([fine], target, budget, window)
    return replace(
        outcome,
        plans=[plan],
        history=solved.history.scaled(step**2, 1),
        stop_reason=solved.stop_reason,
        warnings=list(dict.fromkeys(solved.warnings + outcome.warnings)),
        ringing=solved.ringing,
        is_budgeted=solved.is_budgeted,
    )


def _copy(observation: Observation, step: int) -> Observation:
    """A block is left out if any of its pixels is; but a stuck one is lost among the others."""
    height, width = observation.shape(())
    window, left_out = (slice(0, height), slice(0, width)), []
    for rows in bands(height, 12 * width, block=step):
        status = observation.status((), (rows, window[1]))
        flags = (status != 0) & (status != STUCK)
        for axis in (0, 1):
            flags = np.logical_or.reduceat(flags, np.arange(0, flags.shape[axis], step), axis)
        left_out.append(flags)
    image, reference = reduced(observation.image, (), window, step), observation.reference
    outside = np.concatenate(left_out) | ~np.isfinite(image.pixels[...]).all(-1)
    if outside.any():  # the change is added to a picture whose holes are filled too
        planes = np.where(outside, np.float32("nan"), np.moveaxis(image.pixels[...], -1, 0))
        image.pixels[...] = quantise(np.moveaxis(filled(planes), 0, -1), image.pixels.dtype)
    return Observation(
        image,
        reference=reference and reduced(reference, (), window, step),
        peak=observation.peak,
        outside=outside,
    )
