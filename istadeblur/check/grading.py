"""Whether a picture needs help, without a search for its blur. See training/fit_grades.py.

A soft place is no fault in itself: a background may be meant. So one small network weighs the
signs of a blurred frame, and another looks for things that moved.
"""

import functools
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, block_means
from istadeblur.check.imprint import imprint
from istadeblur.check.movers import Box, find_mover
from istadeblur.imaging.units import SURELY_CLIPPED
from istadeblur.networks import perceptron
from istadeblur.observe.measurements import Measurements, observe
from istadeblur.observe.observation import Observation
from istadeblur.observe.reduction import reduced
from istadeblur.observe.sample import filled
from istadeblur.observe.sharpness import CELL, CRISP, MOST_PIXELS, SharpnessMap
from istadeblur.settings.request import Request

WEIGHTS = Path(__file__).with_name("grades.npz")
_SCALE = np.log([0.03, 8])  # the crispness for a sharpness of 0, and of 100
_PAPER = 0.4  # of the cells; where more is clipped, that is paper or sky, and not lamps
_LEAST_HALF = 160  # pixels a side
_FAR = 4  # times smaller; a blur that leaves only grain still differs from a worse one there
_CLOSE_UPS, _CLOSE_SIDE = 12, 160  # of a large picture, whose map hides a blur of a few pixels


class Grade(NamedTuple):
    kind: str
    verdict: str  # sharp, blurred or partly
    sharpness: float  # 0 to 100
    region: Box | None = None  # of the blurred part


def grade(observation: Observation, request: Request) -> Grade:
    """Of a stack, its plane with the most contrast."""
    planes = [index for group in observation.groups(volume=False) for index in group]
    measured = observe(observation, planes, request, None)
    graded = functools.partial(Grade, measured.kind.name)
    index, shape = measured.index, observation.shape(measured.index)
    excess = math.prod(shape) / MOST_PIXELS  # a large one gets close-ups, so its map can be smaller
    step = min(math.ceil(math.sqrt(2 * excess)), *shape) if excess > 1 else 1
    window = tuple(slice(0, n // step * step) for n in shape)
    if step == 1:
        values = observation.read(index, window, measured.units)
    else:
        small = Observation(reduced(observation.image, index, window, step))
        values = small.read(
            (), (slice(0, shape[0] // step), slice(0, shape[1] // step)), measured.units
        )
    sharpness = map_of(values)
    if not sharpness.tells.any():
        return graded("sharp", 0.0)  # nothing shows that it is not
    near = _close_ups(observation, measured, sharpness, step) if step > 1 else sharpness
    score = round(float(np.mean([_score(each) for each in (near, sharpness, _far(values))])), 2)
    if measured.unblurred:
        return graded("sharp", score)
    is_clipped = values.max(0) >= measured.units.level(SURELY_CLIPPED * measured.white)
    grey, closest = filled(values).mean(0), near.crispness[near.tells]
    is_soft_up_close = step > 1 and closest.size and np.quantile(closest, 0.75) < CRISP
    if is_soft_up_close or _is_blurred(sharpness, grey, is_clipped):
        return graded("blurred", score)
    if box := _soft_subject(sharpness) or find_mover(grey):
        left, top, width, height = (side * step for side in box)
        return graded("partly", score, (left, top, width, height))
    return graded("sharp", score)


def map_of(values: Array) -> SharpnessMap:
    return SharpnessMap.of(values.shape[1:], lambda window: values[:, *window])


def _far(values: Array) -> SharpnessMap:
    height, width = (n // _FAR * _FAR for n in values.shape[1:])
    return map_of(block_means(values[:, :height, :width], _FAR))


def _close_ups(
    observation: Observation, measured: Measurements, sharpness: SharpnessMap, step: int
) -> SharpnessMap:
    """The places with most fine detail, pixel for pixel and side by side."""
    merit, parts = ndimage.uniform_filter(sharpness.bends.min(0), 5), []
    shape, side = observation.shape(measured.index), sharpness.side * step
    sides, apart = [min(_CLOSE_SIDE, n) for n in shape], _CLOSE_SIDE // side + 1
    for _ in range(_CLOSE_UPS):
        cell = np.unravel_index(merit.argmax(), merit.shape)
        merit[tuple(slice(max(at - apart, 0), at + apart + 1) for at in cell)] = -np.inf
        starts = np.clip(np.multiply(cell, side) - _CLOSE_SIDE // 2, 0, np.subtract(shape, sides))
        window = tuple(slice(at, at + n) for at, n in zip(starts, sides, strict=True))
        parts.append(observation.read(measured.index, window, measured.units))
    near = map_of(np.concatenate(parts, 2))
    across = (np.arange(near.tells.shape[1]) + 0.5) * near.side % sides[1]
    is_clear = np.minimum(across, sides[1] - across) > 2 * near.side  # a seam is no edge
    return replace(near, tells=near.tells & is_clear)


def _score(sharpness: SharpnessMap) -> float:
    """Half for all that it shows, and half for its best part."""
    if not (tells := sharpness.tells).any():
        return 0.0
    weights = np.sqrt(sharpness.slopes.max(0)[tells]) + 1e-12
    marks = np.interp(np.log(sharpness.crispness[tells].clip(1e-3)), _SCALE, [0, 1])
    return 50 * float(np.average(marks, weights=weights) + np.quantile(marks, 0.9))


def signs(sharpness: SharpnessMap, grey: Array, is_clipped: Array) -> list[float]:
    """How crisp the frame is: by direction, by quantile and at its best; and its imprint."""
    tells, (rows, columns) = sharpness.tells, sharpness.tells.shape
    is_lit = block_means(1.0 * is_clipped[: rows * CELL, : columns * CELL], CELL) > 0
    is_lit = ndimage.maximum_filter(is_lit, 3) & (is_lit.mean() < _PAPER)  # trails have hard edges
    counted = tells & ~is_lit if (tells & ~is_lit).any() else tells
    bends, slopes = (each[:, counted].mean(1) for each in (sharpness.bends, sharpness.slopes))
    ways = np.sort(bends / (slopes + 1e-12))[[0, -1]]
    quantiles = np.quantile(sharpness.crispness[counted], [0.25, 0.5, 0.75, 0.9, 0.98])
    best = ndimage.median_filter(np.where(counted, sharpness.crispness, 0), 5).max()
    ratios = [*ways, *quantiles, best, slopes.min() / (slopes.max() + 1e-12), 100 * slopes.max()]
    shares = [np.sqrt(each.mean()) for each in (tells, sharpness.is_crisp & counted, is_lit)]
    return [*np.log(np.clip(ratios, 0.01, 50)), *shares, *imprint(grey)]


def _is_blurred(sharpness: SharpnessMap, grey: Array, is_clipped: Array) -> bool:
    """Also at half size, where a long shake is plainer and grain is less."""
    if odds_of_blur(signs(sharpness, grey, is_clipped)) > 0:
        return True
    if min(grey.shape) < 2 * _LEAST_HALF:
        return False
    even = tuple(slice(n // 2 * 2) for n in grey.shape)
    grey, clipped = block_means(grey[even], 2), block_means(np.float32(1) * is_clipped[even], 2)
    half = map_of(grey[None])
    return bool(half.tells.any() and odds_of_blur(signs(half, grey, clipped > 0)) > 0)


def odds_of_blur(signs: list[float]) -> float:
    """As a logarithm."""
    weights = perceptron.stored(WEIGHTS)
    values = np.clip(signs, *weights["range"])
    return float(perceptron.answer(values, weights["in"], weights["out"]))


def _soft_subject(sharpness: SharpnessMap) -> Box | None:
    """The ground before or behind a sharp one is soft too, but reaches the frame's sides."""
    box = sharpness.subject()
    return box if box and 0 < box[0] < sharpness.tells.shape[1] * CELL - box[2] else None
