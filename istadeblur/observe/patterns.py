"""Scenes that a search for blur misreads: print, a halftone's screen, and what has no edges."""

import itertools

import numpy as np
from scipy import fft, ndimage

from istadeblur.arrays import Array, block_means

_PAPER, _MOSTLY, _INK = 0.12, 0.55, 0.02  # of white: paper's variation; and shares of the page
_SIDE, _COARSEST_SCREEN = 128, 10  # pixels; a coarser pattern may well be blurred
_PARTS = 4  # of that side, along each axis of a crop
_PEAK, _SCREENED = 20, 0.4  # times the power at that frequency; of all the detail
_SMALLEST, _LAST_OCTAVE = 64, 12  # pixels a side
# The log odds of a soft scene, which training/fit_soft.py fits; and the least that is acted on.
SOFT_WEIGHTS, SURE = (2.79, -20.77, -4.47, -0.47), 1.5


def is_page(thumbnail: Array) -> bool:
    """Mostly bare paper, however it is lit, with marks on it."""
    paper = ndimage.grey_closing(thumbnail, max(thumbnail.shape) // 16 | 1)
    inked = 1 - thumbnail / np.maximum(paper, 1e-6)
    is_even = np.quantile(paper, 0.1) > np.max(paper) / 2
    is_plain = np.abs(paper - ndimage.uniform_filter(paper, max(paper.shape) // 4 | 1)) < _PAPER / 4
    is_bare = np.mean((inked < _PAPER) & is_plain) > _MOSTLY
    return bool(is_even and is_bare and np.mean(inked > 2 * _PAPER) > _INK)


def has_screen(crops: list[Array]) -> bool:
    """Most of the detail lies in a few fine waves, and they run in more than one direction."""
    # From all over, since a plain sky alone shows nothing but the blocks of its JPEG.
    parts = [
        crop[top : top + _SIDE, left : left + _SIDE]
        for crop in crops
        if min(crop.shape) >= _SMALLEST
        for top, left in itertools.product(*(_starts(n) for n in crop.shape))
    ]
    if not (parts := [part for part in parts if np.isfinite(part).all()]):
        return False
    height, width = parts[0].shape
    taper = np.outer(np.hanning(height), np.hanning(width))
    power = sum(np.abs(fft.rfft2((part - part.mean()) * taper)) ** 2 for part in parts)
    down, across = np.meshgrid(fft.fftfreq(height), fft.rfftfreq(width), indexing="ij")
    frequency, angle = np.hypot(down, across), np.arctan2(down, across)
    detail, rings = power * frequency**2, (frequency * _SMALLEST).astype(int)
    usual = np.asarray(ndimage.median(detail, rings, np.arange(rings.max() + 1)))[rings]
    peaks = detail * (detail > _PEAK * usual) * (frequency > 1 / _COARSEST_SCREEN)
    is_crossed = abs(np.sum(peaks * np.exp(2j * angle))) < peaks.sum() / 2
    return bool(is_crossed and peaks.sum() > _SCREENED * detail.sum())


def _starts(length: int) -> Array:
    return np.linspace(0, max(length - _SIDE, 0), min(length // _SIDE, _PARTS) or 1).astype(int)


def is_soft_scene(thumbnail: Array) -> bool:
    """A blurred picture grows crisp as it is reduced. Clouds and haze look alike at every size."""
    is_large = min(thumbnail.shape) >= _SMALLEST
    return is_large and float(np.dot(soft_signs(thumbnail), SOFT_WEIGHTS)) > SURE


def soft_signs(grey: Array) -> tuple[float, ...]:
    """How fast detail grows with scale at the coarse end; edges; and a knee, as blur makes."""
    energies, sparsities = [], []
    while min(grey.shape) >= _LAST_OCTAVE:
        bends = np.abs(ndimage.laplace(grey)[1:-1, 1:-1]) + 1e-12
        energies.append(np.mean(bends**2))
        sparsities.append(np.log(np.sqrt(energies[-1] * 2 / np.pi) / bends.mean()))  # 0 for noise
        height, width = (n // 2 * 2 for n in grey.shape)
        grey = block_means(ndimage.gaussian_filter(grey, 0.7)[:height, :width], 2)
    slopes = np.diff(np.log2(energies))
    return slopes[-2:].mean(), max(sparsities), slopes.max() - slopes[-1], 1
