"""A camera's offset, gain and read noise, from how a picture's noise grows with its brightness."""

import math
from typing import NamedTuple

import numpy as np

from istadeblur.arrays import Array

_BLOCK = 8  # pixels a side
_LEVELS = 24  # of brightness, each as many times brighter than the last
_FEWEST = 4  # blocks, for a level
_DARKEST, _DIM = 0.002, 0.25  # quantiles of the blocks' brightness
_LOW = 0.4  # the quantile of the levels' slopes that is taken
_MEDIAN_VARIANCE = 0.91  # of a block of white noise, over its mean
_USUAL_READ = 2  # electrons; few cameras have less read noise
_LEAST_READ = 0.25  # of the dim places' variance, so that none is trusted without limit
_SMOOTH = 0.25  # a block's deviation over its light; a star gives over 1
_LEAST_GAIN = 1e-3  # of the dark noise; with this the noise is as good as even


class Camera(NamedTuple):
    """In stored counts. The variance is read_noise^2 + gain (value - offset)."""

    offset: float
    gain: float
    read_noise: float
    ground: float = math.inf  # of the darkest places, over which no offset can lie


def measure_camera(
    crops: list[Array], offset: float | None, gain: float | None, has_points: bool = False
) -> Camera | None:
    """`crops` are (..., Y, X) with NaN for what is missing or clipped. None if they show no noise.

    One picture cannot tell the offset from an even glow, so that counts as offset, and its noise as
    read noise. An `offset` or a `gain` that is given is kept.
    """
    means, variances, spreads = np.concatenate([_blocks(crop) for crop in crops], 1)
    if means.size < _FEWEST:
        return None
    darkest, dim = map(float, np.quantile(means, [_DARKEST, _DIM]))
    dark = float(np.median(variances[means <= dim])) / _MEDIAN_VARIANCE
    level = float(np.median(means[means <= dim]))
    if gain is None:
        light, excess = means - level, variances / _MEDIAN_VARIANCE - dark
        gain = max(_slope(light, excess, dark), 0.0)
        # A narrow star's own shape passes for noise. The sky's photons and smooth light do not.
        if has_points and level > 0:
            is_smooth = spreads < _SMOOTH * light + 2 * math.sqrt(dark)
            gain = min(
                gain or math.inf,
                max(_slope(light[is_smooth], excess[is_smooth], dark), dark / level),
            )
        gain = max(gain, _LEAST_GAIN * math.sqrt(dark))
    if not gain:
        return None
    chance = 3 * math.sqrt(dark) / _BLOCK
    if offset is None:
        # A dark ground is level but for its noise. If the dim places differ more, they are lit.
        lit = max(dim - darkest - chance, 0)
        lowest = level - dark / gain + gain * _USUAL_READ**2
        lowest = max(lowest, 0) if darkest >= 0 else lowest
        offset = max(min(darkest + chance, level) - lit, min(lowest, darkest))
    read_noise = math.sqrt(max(dark + gain * (offset - level), _LEAST_READ * dark))
    return Camera(offset, gain, read_noise, darkest + chance)


def _blocks(crop: Array) -> Array:
    """Each whole block's mean, noise variance and deviation. Second differences hide the scene."""
    *_, height, width = crop.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    if not rows * columns:
        return np.empty((3, 0))
    cut = crop[..., : rows * _BLOCK, : columns * _BLOCK]
    blocks = cut.reshape(-1, _BLOCK, columns, _BLOCK).swapaxes(1, 2)
    ripples = np.diff(np.diff(blocks, 2, -1), 2, -2) / 6
    facts = np.reshape(
        [blocks.mean((2, 3)), np.mean(ripples**2, (2, 3)), blocks.std((2, 3))], (3, -1)
    )
    return np.asarray(facts[:, np.isfinite(facts).all(0)])


def _slope(light: Array, excess: Array, dark: float) -> float:
    """Of the variance over the light. Fine detail only ever adds to it, so a low one is taken."""
    least = max(math.sqrt(dark), 1e-3 * light.max(initial=0))
    if not 0 < least < light.max(initial=0):
        return 0.0
    levels = np.digitize(light, np.geomspace(least, light.max(), _LEVELS))
    slopes, weights = [], []
    for chosen in (levels == level for level in range(1, _LEVELS)):
        if chosen.sum() >= _FEWEST:
            above, more = np.median(light[chosen]), np.median(excess[chosen])
            slopes.append(more / above)
            weights.append(chosen.sum() * (above / (dark + max(more, 0) + 1e-30)) ** 2)
    return float(np.quantile(slopes, _LOW, weights=weights, method="inverted_cdf")) if slopes else 0
