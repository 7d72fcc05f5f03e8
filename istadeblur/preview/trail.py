"""A PSF from one click: the trail that a small light drew while the shutter was open."""

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.estimate import support
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.observe.observation import Index, Observation
from istadeblur.psf import Psf
from istadeblur.report.plane import around

_REACH = 0.1, 48, 256  # of the picture's longer side, and the limits of that in pixels
_GROUND = 0.3  # of the reach; what is wider than this is the scene behind the light
# Of the peak. A trail is faint where the hand was quick, so the lowest that isolates it is its rim.
_LEVELS = (0.03, 0.06, 0.12, 0.25, 0.4)
_THIN = 0.3  # of its length squared: the most that a trail covers, unless it is short
_STANDS_OUT = 6  # times the usual height above the ground
_SHORTEST = 4  # pixels


def trail_at(observation: Observation, index: Index, place: tuple[int, int], slack: int) -> Psf:
    """`place` is a row and a column, which may miss the trail by `slack` pixels."""
    shape, full = observation.shape(index), observation.image.full
    reach = int(np.clip(_REACH[0] * max(shape), *_REACH[1:]))
    window = tuple(around(at, 2 * reach + 1, n) for at, n in zip(place, shape, strict=True))
    values = np.nan_to_num(observation.read(index, window, Units(full)))
    is_toned = full == 255 or (full > 1 and observation.channels == 3)
    light = (srgb_to_light(values) if is_toned else values).mean(0)
    smooth = ndimage.gaussian_filter(light, 0.7)
    ground = ndimage.grey_opening(smooth, int(_GROUND * reach) | 1)
    above = smooth - ground
    rows, columns = np.ogrid[window]
    is_near = np.hypot(rows - place[0], columns - place[1]) <= slack
    seed = np.unravel_index(np.where(is_near, above, -1).argmax(), above.shape)
    if above[seed] <= _STANDS_OUT * (usual := np.median(above)):
        raise InputError("No light stands out there; click on a thin trail before a dark ground.")
    for level in _LEVELS:
        rim = max(level * above[seed], _STANDS_OUT / 2 * usual)
        labels, _ = ndimage.label(ndimage.maximum_filter(above > rim, 3), np.ones((3, 3)))
        if _stands_alone(is_trail := labels == labels[seed]):
            break
    else:
        raise InputError("That light runs into other things; click on one that stands alone.")
    weights = np.maximum(light - ground - rim, 0) * is_trail
    if not weights.any() or support.length(weights) < _SHORTEST:
        raise InputError("That light is a sharp point, with no trail; click on another.")
    return Psf(support.centred(weights), "shake", "a light's trail")


def _stands_alone(mask: Array) -> bool:
    is_cut_off = mask[[0, -1]].any() or mask[:, [0, -1]].any()
    return not is_cut_off and mask.sum() < _THIN * max(support.length(1.0 * mask), 30) ** 2
