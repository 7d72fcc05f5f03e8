"""Options that do not suit the picture's values."""

import math

from istadeblur.errors import InputError
from istadeblur.observe.measurements import Counts, Measurements
from istadeblur.settings import Model

_STRAY = 1e-3  # the fraction of negative counts that is not worth a word
_UNDER_BACKGROUND = 0.6  # read noise puts at most half of a dark frame under its true level


def check_bounds(model: Model, measured: Measurements) -> tuple[str, ...]:
    top = max((side for side in model.bounds or () if math.isfinite(side)), default=0)
    if measured.full == 1 or top < 2:
        return ()
    doubt = (
        f"--bounds count an integer file from 0 to 1, so {top:g} looks like stored "
        f"counts; divide it by {measured.full:g}."
    )
    if model.bounds and model.bounds[0] >= 1:  # all would come out white
        raise InputError(doubt)
    return (doubt,)


def check_counts(model: Model, counts: Counts) -> tuple[str, ...]:
    level, under = model.background or 0.0, counts.under_background
    if level and under and counts.most <= level:
        raise InputError(
            f"--background {level:g} leaves no light, as the picture's values reach only "
            f"{counts.most:g}; give the stored value of a dark pixel."
        )
    if level and under > _UNDER_BACKGROUND:
        return (f"{under:.0%} of the values lie under --background and count as dark; lower it.",)
    if level >= 0 and not model.read_noise and counts.negative > _STRAY:
        return (
            f"{counts.negative:.1%} of the values are negative, which photon counts cannot be, and "
            f"count as dark; if a level was subtracted, give --background {counts.least:.3g} or "
            "minus that level.",
        )
    return ()
