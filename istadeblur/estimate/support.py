"""Cutting, cleaning and resizing a free-form PSF."""

import math

import numpy as np
from scipy import fft, ndimage

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.fourier import fast_grid

FAINT = 0.04  # of the brightest weight
ISLAND = 0.05  # of the heaviest connected part


def centred(weights: Array) -> Array:
    """Pad or cut so that the centroid lies in the middle pixel."""
    shift = psf.centroid_offset(weights).round().astype(int)
    padded = np.pad(weights.astype(float), [(max(-2 * s, 0), max(2 * s, 0)) for s in shift])
    return psf.trim(padded / padded.sum())


def without_specks(weights: Array) -> Array:
    """Keep the heavy connected parts, with their faint rims."""
    around = np.ones((3,) * weights.ndim, bool)
    labels, _ = ndimage.label(weights > FAINT * weights.max(), around)
    masses = np.bincount(labels.ravel(), weights.ravel() * (labels.ravel() > 0))
    kept: Array = weights * ndimage.maximum_filter((masses > ISLAND * masses.max())[labels], 3)
    return kept / float(kept.sum())


def with_margin(weights: Array, margin: int) -> Array:
    """Cut to the lit part, then pad to odd sizes."""
    rows, columns = np.nonzero(weights)
    lit = weights[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    return np.pad(lit, [(margin, margin + 1 - n % 2) for n in lit.shape])


def heaviest_window(weights: Array, side: int) -> Array:
    """Cut to at most `side` pixels on each axis, keeping the most light."""
    for axis, size in enumerate(weights.shape):
        if size > side:
            masses = np.convolve(weights.sum(1 - axis), np.ones(side), "valid")
            ties = np.flatnonzero(masses > masses.max() - 1e-6)
            weights = weights.take(ties[len(ties) // 2] + np.arange(side), axis)
    return weights / float(weights.sum())


def zoomed(weights: Array, zoom: float) -> Array:
    """On a finer grid, or a coarser one, by linear interpolation."""
    for size in weights.shape:
        half = math.ceil((size // 2 + 1) * zoom)
        distances = np.arange(-half, half + 1)[:, None] / zoom - (np.arange(size) - size // 2)
        tents = np.maximum(1 - np.abs(distances) * min(zoom, 1), 0)
        weights = np.tensordot(weights, tents, (0, 1))  # the axes come round in turn
    return weights / float(weights.sum())


def spread(weights: Array) -> float:
    """The root-mean-square distance of the light from its centroid."""
    return math.sqrt(np.trace(_covariance(weights)))


def long_axis(weights: Array) -> Array:
    """The unit vector (down, across) along which the light spreads most."""
    axis: Array = np.linalg.eigh(_covariance(weights))[1][:, -1]
    return axis


def length(weights: Array) -> int:
    """The distance between the two farthest pixels that are not faint, counting both."""
    lit = np.argwhere(weights > FAINT * weights.max())
    angles = np.linspace(0, np.pi, 36, endpoint=False)
    return round(float(np.ptp(lit @ [np.sin(angles), np.cos(angles)], axis=0).max())) + 1


def likeness(one: Array, other: Array) -> float:
    """The cosine between two PSFs, at their best shift."""
    grid = fast_grid(tuple(np.add(one.shape, other.shape)))
    cross = fft.irfft2(fft.rfft2(one, grid) * fft.rfft2(other, grid).conj(), grid)
    return float(cross.max() / np.linalg.norm(one) / np.linalg.norm(other))


def _covariance(weights: Array) -> Array:
    return np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0)
