"""The picture deconvolved with each of a bank of disks, for the network to choose among.

So the network need not learn wide inverse filters. Training runs these same lines on tensors.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft

from istadeblur import psf
from istadeblur.arrays import Array, Shape
from istadeblur.imaging.units import LUMA
from istadeblur.optim.operators import roughness

REACH = 32  # pixels; the filters end there, so that tiles agree
# A disk's radius, and the restraint of its Wiener filter. A lens mixes light, so the bold filters
# work on light. The wary ones work on stored values, where shadows ring less.
ON_LIGHT = tuple((r, 0.0016 * r**1.25) for r in (1.2, 1.7, 2.3, 3, 3.8, 4.7, 5.8, 7))
ON_VALUES = tuple((r, 0.008 * r**1.25) for r in (1.5, 2.6, 4, 6))
_TOE = 0.05  # the square of a value plus this is near enough to its light
_GRID = (256, 256)

Disks = tuple[tuple[float, float], ...]


def changes(colours: Array, filtered: Callable[[Array, Disks], Array]) -> list[Array]:
    """What each filter would add to the luma of (3, Y, X) sRGB values, as two stacks."""
    red, green, blue = LUMA.tolist()
    luma, light = (
        red * c[0] + green * c[1] + blue * c[2] for c in (colours, (colours + _TOE) ** 2)
    )
    sharper = (light + filtered(light, ON_LIGHT)).clip(_TOE**2, (1 + _TOE) ** 2)
    return [sharper**0.5 - light**0.5, filtered(luma, ON_VALUES)]


def spectra(disks: Disks, grid: Shape) -> Array:
    """Real, since the filters are symmetric."""
    return np.stack([_transfer(_inverse(*disk), grid) for disk in disks])


@functools.cache
def _inverse(radius: float, restraint: float) -> Array:
    """A Wiener filter less the identity. What the disk wipes out is left as it is."""
    passed, rough = _transfer(psf.disk(radius).weights, _GRID), restraint * roughness(_GRID)
    whole = fft.irfft2((passed + rough) / (passed**2 + rough) - 1)
    offsets = np.arange(-REACH, REACH + 1)
    out = np.hypot(offsets[:, None], offsets) / (REACH + 1)
    taper = np.sin(np.pi / 2 * np.clip(2 * (1 - out), 0, 1)) ** 2
    cut = whole[np.ix_(offsets, offsets)] * taper
    return np.asarray(cut - taper * cut.sum() / taper.sum())  # a flat place stays as it is


def _transfer(weights: Array, grid: Shape) -> Array:
    """Of a small filter that is even along each axis, for which cosines are quicker than an FFT."""
    angles = 2 * np.pi * (np.arange(len(weights)) - len(weights) // 2)
    down, across = (
        np.cos(np.outer(frequencies, angles), dtype=np.float32)
        for frequencies in (fft.fftfreq(grid[0]), fft.rfftfreq(grid[1]))
    )
    return np.asarray(down @ weights.astype(np.float32) @ across.T)
