"""A PSF of any shape, traced from coarse to fine."""

import math

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.edges import Edges
from istadeblur.estimate.tiles import Sample

ZOOM = math.sqrt(2)  # from one level to the next
COARSEST = 9  # pixels that the largest PSF spans at the first level
FINEST = 72  # a PSF this long is not refined further, only enlarged
GROWTH = 4  # pixels that a PSF may grow on each side, at each level
FIRST_PRICE, LAST_PRICE, ALTERNATIONS = 2.0, 0.2, 10
MOMENTUM = 0.5
FAINT = 0.04  # of the brightest weight
ISLAND = 0.03  # of the heaviest connected part
TILE_SIDE, TILE_PIXELS = 128, 70_000  # for a short PSF; both grow with a long one
ORDINARY = 32  # pixels, the longest PSF that counts as short
_NEIGHBOURS = np.ones((3, 3), bool)


def trace(sample: Sample, largest: int) -> Array:
    """Estimate a PSF of at most `largest` pixels, centred on its centroid."""
    levels = max(math.ceil(math.log(largest / COARSEST, ZOOM)), 0)
    weights = psf.gaussian((1.0,), 7).weights
    for level in range(levels, -1, -1):
        scale = ZOOM**-level
        if max(_with_margin(weights, 0).shape) < FINEST:
            room = _heaviest_window(_with_margin(weights, GROWTH), math.ceil(largest * scale) | 1)
            weights = _refine(sample.shrunk(scale), room)
        if level:
            weights = _without_specks(_enlarged(weights))
    return centred(weights)


def centred(weights: Array) -> Array:
    shift = psf.centroid_offset(weights).round().astype(int)
    padded = np.pad(weights.astype(float), [(max(-2 * s, 0), max(2 * s, 0)) for s in shift])
    return psf.trim(padded / padded.sum())


def _refine(sample: Sample, weights: Array) -> Array:
    longer = max(max(weights.shape) / ORDINARY, 1)
    tiles = sample.best_tiles(round(TILE_SIDE * longer), round(TILE_PIXELS * longer))
    edges, ahead = Edges(tiles, weights.shape), weights
    for price in np.geomspace(FIRST_PRICE, LAST_PRICE, ALTERNATIONS).tolist():
        previous = weights
        weights = _without_specks(edges.fit_psf(edges.sharpen(ahead, price), ahead))
        ahead = np.maximum(weights + MOMENTUM * (weights - previous), 0)
        ahead /= ahead.sum()
    return weights


def _without_specks(weights: Array) -> Array:
    """Keep the heavy connected parts, with their faint rims."""
    labels, _ = ndimage.label(weights > FAINT * weights.max(), _NEIGHBOURS)
    masses = np.bincount(labels.ravel(), weights.ravel() * (labels.ravel() > 0))
    kept: Array = weights * ndimage.binary_dilation(
        (masses > ISLAND * masses.max())[labels], _NEIGHBOURS
    )
    return kept / float(kept.sum())


def _with_margin(weights: Array, margin: int) -> Array:
    """Cut to the lit part, then pad to odd sizes."""
    rows, columns = np.nonzero(weights)
    lit = weights[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    return np.pad(lit, [(margin, margin + 1 - n % 2) for n in lit.shape])


def _heaviest_window(weights: Array, side: int) -> Array:
    for axis, length in enumerate(weights.shape):
        if length > side:
            masses = np.convolve(weights.sum(1 - axis), np.ones(side), "valid")
            ties = np.flatnonzero(masses > masses.max() - 1e-6)
            weights = weights.take(ties[len(ties) // 2] + np.arange(side), axis)
    return weights / float(weights.sum())


def _enlarged(weights: Array) -> Array:
    """Interpolate linearly to the next level."""
    tents = []
    for length in weights.shape:
        half = math.ceil((length // 2 + 1) * ZOOM)
        distances = np.arange(-half, half + 1)[:, None] / ZOOM - (np.arange(length) - length // 2)
        tents.append(np.maximum(1 - np.abs(distances), 0))
    enlarged: Array = tents[0] @ weights @ tents[1].T
    return enlarged
