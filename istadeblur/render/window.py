"""Any window of the result: the whole run, its regions and the report's trial crops."""

import itertools
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Window, quantise, within
from istadeblur.budget import Budget
from istadeblur.imaging.blur import Blur
from istadeblur.observe.observation import Observation
from istadeblur.optim import history
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.psf import Psf
from istadeblur.render.reduced import solve_reduced
from istadeblur.render.solving import Assignment, Outcome, overall_reason, solve_tiles
from istadeblur.storage import Target

_NOTHING = (
    "No blur was found in the region, so it is left as it is; "
    "istadeblur preview shows some guesses to choose from by eye."
)


def render(
    observation: Observation,
    assignments: list[Assignment],
    target: Target,
    budget: Budget,
    window: Window | None = None,
    is_draft: bool = False,
) -> Outcome:
    """`window` counts the input's pixels, and is by default all. A draft's rim may be rough."""
    window = window or tuple(slice(0, n) for n in observation.shape(assignments[0].indices[0]))
    if not assignments[0].region:
        return _solve(assignments, target, budget, window, is_draft)

    regions = [[*each] for _, each in itertools.groupby(assignments, lambda each: id(each.region))]
    as_it_is = replace(observation, mask=None, reference=None)
    whole = _copy(as_it_is, regions[0], target, budget, window)
    output, outcomes, warnings = whole.output, [], []
    for number, channels in enumerate(regions, 1):
        if not (common := overlap(window, channels[0].region)):
            continue
        inside, placed = within(common, channels[0].region), within(common, window[-2:])
        outcome = _solve(channels, target, budget, (*window[:-2], *inside), is_draft)
        if outcome.output.pixels.dtype.kind == "f" != output.pixels.dtype.kind:
            output = replace(output, pixels=target.widened(output.pixels, budget))
        weights = np.min([each.weights[inside] for each in channels], 0)[..., None]
        for plane in np.ndindex(*output.pixels.shape[:-3]):
            old, new = output.pixels[*plane, *placed], outcome.output.pixels[*plane, ...]
            with np.errstate(invalid="ignore"):
                mixed = quantise(old + weights * (1.0 * new - old), old.dtype)
            output.pixels[*plane, *placed] = np.where(weights > 0, mixed, old)
        is_idle = outcome.stop_reason == "unchanged" and not outcome.warnings
        whose = f"Region {number}: " if regions[1:] else ""
        warnings += [whose + each for each in ([_NOTHING] if is_idle else outcome.warnings)]
        outcomes.append(outcome)
    if observation.reference and output.pixels.shape == observation.image.pixels.shape:
        scored = replace(observation, mask=None, image=output)
        whole = _copy(
            scored, regions[0], replace(target, dtype=output.pixels.dtype), budget, window
        )
    outcomes = outcomes or [whole]
    return replace(
        whole,
        output=output,
        plans=[plan for outcome in outcomes for plan in outcome.plans],
        history=history.summed([outcome.history for outcome in outcomes]),
        stop_reason=overall_reason([outcome.stop_reason for outcome in outcomes]),
        warnings=warnings,
        ringing=[rings for outcome in outcomes for rings in outcome.ringing],
        is_budgeted=any(outcome.is_budgeted for outcome in outcomes),
    )


def _solve(
    assignments: list[Assignment], target: Target, budget: Budget, window: Window, is_draft: bool
) -> Outcome:
    if any(each.plan.step > 1 for each in assignments):
        return solve_reduced(assignments, target, budget, window, is_draft)
    return solve_tiles(assignments, target, budget, window, is_draft)


def _copy(
    source: Observation, like: list[Assignment], target: Target, budget: Budget, window: Window
) -> Outcome:
    """In the result's type, and scored against any reference."""
    plan = like[0].plan
    blur = Blur(Psf(np.ones((1,) * plan.blur.psf.weights.ndim), "none", ""))
    units = replace(plan.units, full=source.image.full)
    idle = replace(plan, blur=blur, lam=0.0, bounds=UNBOUNDED, units=units)
    indices = [index for each in like for index in each.indices]
    return solve_tiles([Assignment(source, indices, idle)], target, budget, window)


def overlap(window: Window, other: Window) -> Window:
    pairs = zip(window[-2:], other, strict=True)
    common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return common if all(part.start < part.stop for part in common) else ()
