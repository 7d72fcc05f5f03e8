"""Light that an integer file cannot hold, because sharpening raises peaks past its range.

A measurement is then stored as floats, in the same counts. A photo is clipped, as its sensor was.
"""

from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.render.plan import Plan
from istadeblur.render.verdict import Tally

# Shares of a frame's light that are worth a warning. Counts of photons are there to be measured.
_NOTICED, _NOTICED_IN_COUNTS = 0.03, 0.002
# How far a value may pass the type's range, as a share of it. An edge overshoots by less than this
# in a scan or a render that fills its range, and a point that does loses under 2% of its light.
_SLACK, _SLACK_IN_COUNTS = 0.25, 0.01


def would_clip(values: Array, stored: Array, plan: Plan, dtype: np.dtype[Any]) -> bool:
    """For a tile's (channels, *space) and its input, which has the result's type."""
    are_counts = plan.reasons.kind.name in ("microscope", "sky") or np.isfinite(plan.noise.floor)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    slack = (_SLACK_IN_COUNTS if are_counts else _SLACK) * high
    is_lost = (values > high + slack) | (values < low - slack)
    if not are_counts and is_lost.any():  # white paper has no light to keep, unlike a star's core
        factor = plan.blur.factor
        is_lost &= (np.moveaxis(stored, -1, 0) < high).repeat(factor, -2).repeat(factor, -1)
    return bool(is_lost.any())


def count(values: Array, stored: Array, plan: Plan, dtype: np.dtype[Any], full: float) -> Tally:
    """For a tile's (channels, *space) in the result's counts. What came clipped is no loss."""
    top, lost, dark = np.iinfo(dtype).max, 0.0, 0.0
    if values.max() > top:
        is_lost = (values > top) & (np.moveaxis(stored, -1, 0) < top * plan.units.full / full)
        lost = float(np.sum(values[is_lost] - top, dtype=np.float64))
    if plan.sky:
        dark = float(np.median(values))
    elif np.isfinite(plan.noise.floor):
        dark = float(plan.units.to_values(np.array(plan.noise.floor), full))
    return {"overflow": lost, "light": abs(float(values.sum()) - dark * values.size)}


def warnings(plan: Plan, frames: list[Tally]) -> list[str]:
    """Each frame is judged alone, or a bright one would hide among the dim."""
    limit = _NOTICED_IN_COUNTS if np.isfinite(plan.noise.floor) else _NOTICED
    shares = [each["overflow"] / max(each["light"], each["overflow"], 1e-30) for each in frames]
    if not (over := sum(share > limit for share in shares)):
        return []
    worst = f"{max(shares):.0%}" if max(shares) >= 0.01 else f"{max(shares):.1%}"
    where = f" in frame {np.argmax(shares) + 1}" * bool(frames[1:])
    where += f", and some in {over - 1} more" * (over > 1)
    return [
        f"{worst} of the light is lost in peaks past full scale{where}; --depth float32 keeps it."
    ]
