"""A PSF of any shape, traced from coarse to fine."""

import math

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.blur.cartoon import Cartoon
from istadeblur.estimate.blur.crops import Sample
from istadeblur.estimate.blur.support import (
    centred,
    enlarged,
    heaviest_window,
    with_margin,
    without_specks,
)

ZOOM = math.sqrt(2)  # from one level to the next
COARSEST = 9  # pixels that the largest PSF spans at the first level
FINEST = 72  # a PSF this long is not refined further, only enlarged
GROWTH = 4  # pixels that a PSF may grow on each side, at each level
FIRST_PRICE, LAST_PRICE, ALTERNATIONS = 2.0, 0.2, 10
MOMENTUM = 0.5
CROP_SIDE, CROP_PIXELS = 128, 70_000  # for a short PSF; both grow with a long one


def trace(sample: Sample, largest: int) -> Array:
    """Estimate a PSF of at most `largest` pixels, centred on its centroid."""
    levels = max(math.ceil(math.log(largest / COARSEST, ZOOM)), 0)
    weights = psf.gaussian((1.0,), 7).weights
    for level in range(levels, -1, -1):
        scale = ZOOM**-level
        if max(with_margin(weights, 0).shape) < FINEST:
            room = heaviest_window(with_margin(weights, GROWTH), math.ceil(largest * scale) | 1)
            weights = _refine(sample.shrunk(scale), room)
        if level:
            weights = without_specks(enlarged(weights, ZOOM))
    return centred(weights)


def _refine(sample: Sample, weights: Array) -> Array:
    crops = sample.crops_for(weights.shape, CROP_SIDE, CROP_PIXELS)
    cartoon, ahead = Cartoon(crops, weights.shape), weights
    for price in np.geomspace(FIRST_PRICE, LAST_PRICE, ALTERNATIONS).tolist():
        previous = weights
        weights = without_specks(cartoon.fit_psf(cartoon.sharpen(ahead, price), ahead))
        ahead = np.maximum(weights + MOMENTUM * (weights - previous), 0)
        ahead /= ahead.sum()
    return weights
