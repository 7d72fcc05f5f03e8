"""Lamps: sources far brighter than the sensor could record.

TV spreads a lamp into a plateau and pays with a dark ring. Richardson-Lucy's multiplicative steps
raise a point quickly and cannot ring below zero. So they find the lamps (after Whyte, Sivic &
Zisserman 2014), the solver gets the picture without that light, and the lamps go back in after.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape
from istadeblur.fourier import fast_grid
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.units import NEARLY_CLIPPED
from istadeblur.observe.sample import filled
from istadeblur.optim.problem import Operator
from istadeblur.optim.solvers.lucy import ClippedCounts, lucy_step
from istadeblur.render.plan import Plan
from istadeblur.render.tiling import Tile

_FEWEST_CLIPPED = 4
_STEPS, _MOMENTUM = 24, 0.8
# From here on, brightness is a share of the clipping level.
_NIGHT = 0.6  # the brightest surroundings in which a clipped thing is a lamp, not paper or sky
_TOO_DARK = 0.15  # under the light that a white thing would throw
_LAMP = 2.0  # the least peak that the solver cannot take by itself
_FLOOR = 0.01  # keeps the ratio of observed to predicted finite
_HARMLESS = 0.02  # where lamps throw more, an error in the PSF outweighs the scene
_TRAIL, _FEWEST_UNDER = 0.1, 30  # what they throw on a trail; with fewer pixels it is a glint
_STANDS_OUT, _UNDERSHOOT = 0.3, -0.04  # above its surroundings, for a light; a sure dark line


@dataclass(frozen=True)
class Lamps:
    unlit: Array  # the observed tile, as it would be had nothing been brighter than white
    cores: Array  # the lamps themselves, and minus infinity elsewhere
    trails: Array  # where they threw their light


def find(observed: Array, plan: Plan, tile: Tile) -> Lamps | None:
    """All is in working units."""
    blur, black = plan.blur, plan.units.black
    span, reach = plan.noise.ceiling - black, np.array(blur.psf.weights.shape)
    if np.count_nonzero(observed >= plan.noise.ceiling) < _FEWEST_CLIPPED:
        return None
    origin, whole = tuple(span.read.start for span in tile.spans), filled(observed)
    if not _outshines_white((whole.max(0) - black) / span, blur, origin):
        return None
    seen = np.maximum((whole - black) / span, 0)
    is_clipped = seen >= NEARLY_CLIPPED
    is_dark = ndimage.uniform_filter(seen.mean(0), 4 * reach) < _NIGHT
    places = np.argwhere(is_clipped.any(0) & is_dark)
    if len(places) < _FEWEST_CLIPPED:
        return None
    first, last = np.maximum(places.min(0) - 2 * reach, 0), places.max(0) + 2 * reach
    box = slice(None), *map(slice, first, last)
    seen, is_clipped = seen[box], is_clipped[box]
    ground = ndimage.uniform_filter(ndimage.grey_opening(seen, (1, *2 * reach)), (1, *reach))

    grid = fast_grid(tuple(seen.shape[1:] + reach))
    frame, margins = (
        tuple(map(slice, seen.shape)),
        [(0, 0), *((0, n) for n in np.subtract(grid, seen.shape[1:]))],
    )
    operator = blur.operator(grid, tuple(first + origin))
    above = np.pad(np.maximum(seen - ground, 0), margins)
    is_known = np.pad(np.isfinite(observed[box]), margins)
    points = _gather(operator, ClippedCounts(above, _FLOOR, is_known, np.pad(is_clipped, margins)))

    scene = points + np.pad(ground, margins)
    is_lamp = ndimage.binary_propagation(scene > _LAMP, mask=scene > 1)
    is_lamp &= np.pad(is_dark[None][box], margins)
    if not is_lamp.any():
        return None
    thrown = operator.forward(np.where(is_lamp, scene - 1, 0).astype(np.float32))[frame]
    if np.count_nonzero(trails := thrown.max(0) > _TRAIL) < _FEWEST_UNDER:
        return None
    modelled = operator.forward(points)[frame] + ground
    left = np.where(is_clipped, np.maximum(seen - modelled, 0), seen - modelled)
    unlit = modelled - thrown + left / (1 + (thrown / _HARMLESS) ** 2)

    lamps = Lamps(
        observed.copy(), np.full_like(observed, -np.inf), np.zeros(observed.shape[1:], bool)
    )
    np.copyto(lamps.unlit[box], black + span * unlit, where=is_known[frame] & (thrown > 1e-3))
    np.copyto(lamps.cores[box], black + span * scene[frame], where=is_lamp[frame])
    lamps.trails[box[1:]] = trails
    return lamps


def _outshines_white(seen: Array, blur: Blur, origin: Shape) -> bool:
    """Whether something is clipped that a white thing cannot explain.

    To clip a pixel, white must cover all that the PSF gathers there, and would light the pixels
    around. Beside a lamp they are darker than that.
    """
    grid = fast_grid(tuple(np.add(seen.shape, blur.psf.weights.shape)))
    frame, operator = tuple(map(slice, seen.shape)), blur.operator(grid, origin)
    is_clipped = np.zeros((1, *grid), np.float32)
    is_clipped[0][frame] = seen >= 1
    white = np.minimum(operator.adjoint(is_clipped) / float(np.sum(blur.psf.weights**2)), 1)
    is_too_dark = operator.forward(white)[0][frame] > seen + _TOO_DARK
    return bool(np.count_nonzero(is_too_dark) >= _FEWEST_CLIPPED)


def _gather(operator: Operator, counts: ClippedCounts) -> Array:
    """Richardson-Lucy steps, each from a point ahead."""
    points = ahead = np.maximum(operator.adjoint(counts.light), 1e-4)
    for _ in range(_STEPS):
        slope = counts.gradient(operator.forward(ahead))
        before, points = points, np.maximum(lucy_step(ahead, operator, slope), 1e-6)
        ahead = points * np.clip(points / before, 0.5, 2) ** _MOMENTUM
    return points


def put_back(x: Array, observed: Array, lamps: Lamps, plan: Plan) -> Array:
    """The result with its lamps, and with no dark line near any light.

    A scene with lamps also has lights that just fail to clip, and the tone curve bends those.
    """
    reach, whole, black = np.array(plan.blur.psf.weights.shape), filled(observed), plan.units.black
    seen, result = ((a - black) / (plan.noise.ceiling - black) for a in (whole.max(0), x.min(0)))
    lights = lamps.trails | (seen > _STANDS_OUT + ndimage.uniform_filter(seen, 5 * reach))
    darkest = ndimage.minimum_filter(whole, (1, *reach // 2 | 1))
    floor = ndimage.uniform_filter(darkest, (1, *reach // 4 | 1))
    rings = ndimage.maximum_filter(result < _UNDERSHOOT, 3 * reach // 2)
    zone = ndimage.maximum_filter(lamps.trails, 5) | (
        ndimage.maximum_filter(lights, 2 * reach) & rings
    )
    share = ndimage.uniform_filter(ndimage.maximum_filter(zone, 3).astype(np.float32), 5)
    return np.asarray(np.maximum(x + share * np.maximum(floor - x, 0), lamps.cores))
