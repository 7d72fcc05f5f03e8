"""The input less the result blurred again: plain noise when the PSF and lambda are right."""

from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from istadeblur.arrays import Array, Window
from istadeblur.budget import Budget
from istadeblur.imaging.haze import Hazy
from istadeblur.observe.observation import MASKED, OUTSIDE, STUCK, to_working, widened
from istadeblur.observe.sample import filled
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Assignment
from istadeblur.report.display import Display
from istadeblur.report.plane import Plane

_SIZE = (384, 384)  # shown pixel for pixel, since reducing it would average the noise away
_LEAST_SIDE = 16
_DEVIATIONS = 3  # from mid-grey to black or white


@dataclass(frozen=True)
class Residual:
    image: Image.Image
    rms: float  # in the user's units, like the noise
    is_rough: bool  # the PSF reaches past the picture, where the result has to be guessed


def measure_residual(plane: Plane, assignment: Assignment, budget: Budget) -> Residual | None:
    """On the liveliest part of the plane. None if it was not fitted to noisy pixels."""
    plan, plane = assignment.plan, plane.within(assignment)
    if plan.changes_nothing or plan.is_exact or plan.is_dense:
        return None
    margins = tuple(-(-(n // 2) // plan.blur.factor) for n in plan.blur.psf.weights.shape[-2:])
    [lively] = plane.liveliest(tuple(side * plan.blur.factor for side in _SIZE))
    window = tuple(map(_off_the_rim, lively, margins, plane.shape))
    outer, inner = widened(window, margins, plane.shape)
    observed = plane.observation.read(plane.flat, window, plan.units)
    again = _blurred_again(plane, plan, outer)[:, *inner]
    if isinstance(plan.blur, Hazy):
        middle = (plane.depth or 0) // 2
        ranges = [range(middle, middle + 1), *(range(part.start, part.stop) for part in window)]
        haze, dark = assignment.haze_in(plane.index, budget).within(ranges), plan.noise.floor
        again = dark + haze.share * (again - dark) + haze.glow[:, 0]
    residual = observed - again
    if assignment.region:  # elsewhere the result is not the solver's
        residual[:, assignment.weights[window] < 1] = np.nan
    if np.isnan(residual).all():
        return None
    rms = float(np.sqrt(np.nanmean(residual**2)))
    limit = _DEVIATIONS * max(rms, plan.noise.level / plan.noise.level_scale(plan.units)) or 1.0
    grey = residual.sum(0) / np.sqrt(len(residual))  # keeps the deviation of independent noise
    is_rough = plan.blur.psf.weights.ndim == 3 and len(plan.blur.psf.weights) > (plane.depth or 1)
    is_rough |= any(part.start < margin for part, margin in zip(inner, margins, strict=True))
    image = Display(-limit, limit).show(grey[..., None], 1.0)
    return Residual(plane.upright(image), rms * plan.noise.level_scale(plan.units), is_rough)


def _off_the_rim(part: slice, margin: int, length: int) -> slice:
    """The result lacks the margin that was solved with it, so its rim cannot be blurred again."""
    kept = slice(max(part.start, margin), min(part.stop, length - margin))
    return kept if kept.stop - kept.start >= _LEAST_SIDE else part


def _blurred_again(plane: Plane, plan: Plan, window: Window) -> Array:
    """In working units. A 3-D PSF is applied slice by slice, to hold one plane at a time."""
    slices = plan.blur.psf.weights.reshape(-1, *plan.blur.psf.weights.shape[-2:])
    units, depth = replace(plan.units, full=plane.result.full), plane.depth or 1
    total, fine = np.zeros(()), plane.enlarged(window)
    for shift, weights in enumerate(slices, -(len(slices) // 2)):
        index = plane.at_depth(min(max(depth // 2 - shift, 0), depth - 1))
        stored = plane.result.read(index, fine)
        status, factor = plane.observation.status(index, window), plan.blur.factor
        status[np.isin(status, (MASKED, OUTSIDE, STUCK))] = 0  # these were restored
        sharp = filled(to_working(stored, status.repeat(factor, 0).repeat(factor, 1), units))
        blur = replace(plan.blur, psf=replace(plan.blur.psf, weights=weights))
        total = total + blur.apply(sharp, plan.boundary, tuple(part.start for part in fine))
    return total[plan.blur.observed]
