"""Crops and PSFs on a periodic grid, where blurring multiplies spectra."""

import math

import numpy as np
from scipy import ndimage

from istadeblur._jit.blind import weighted_steps
from istadeblur.arrays import Array, Shape
from istadeblur.estimate.crops import Sample
from istadeblur.fourier import fast_grid, irfft2, rfft2
from istadeblur.optim.operators import roughness
from istadeblur.optim.solvers.shrinkage import nonnegative
from istadeblur.psf import places_on, wrap

FADE = 13  # pixels; trust falls to 0 over twice this, towards a crop's border


class Padded:
    """Crops with a margin, scaled to a typical step of 1, and a trust that fades out smoothly."""

    def __init__(self, crops: Sample, psf_shape: Shape) -> None:
        margins = margins_around(crops.values.shape, psf_shape)
        self.pixels = np.pad(crops.values / crops.typical_step(), margins, "edge")
        self.grid = self.pixels.shape[1:]
        self._norm = math.sqrt(math.prod(self.grid))  # with it, spectra have their images' power
        self.roughness = rough = roughness(self.grid)
        self._integral = np.divide(1, rough, out=np.zeros_like(rough), where=rough > 0)
        fade = min(FADE, crops.side // 8 | 1)
        tent = np.bartlett(2 * fade + 1) / fade
        ramps = [
            np.convolve(np.pad(np.ones(n - 2 * fade), np.add(margin, fade)), tent, "same")
            for n, margin in zip(crops.values.shape[1:], margins[1:], strict=True)
        ]
        trusted = np.pad(crops.trusted, margins, "edge").astype(np.float32)
        if not crops.trusted.all():
            trusted = ndimage.uniform_filter(trusted, (1, 5, 5)) ** 2
        self.trust = trusted * np.outer(*ramps).astype(np.float32)
        self.observed = self.weigh(self.pixels, self.trust)

    def image(self, spectrum: Array) -> Array:
        return irfft2(spectrum, self.grid, self._norm)

    def weigh(self, image: Array, weights: Array) -> Array:
        """The spectrum of the picture whose steps come closest to the weighted steps of `image`."""
        spectrum = rfft2(weighted_steps(image, weights), scale=1 / self._norm)
        spectrum *= self._integral
        return spectrum


def margins_around(crops: Shape, psf_shape: Shape) -> list[tuple[int, int]]:
    """Padding to a fast size, wide enough that no light wraps from one side to the other."""
    spare = np.subtract(fast_grid(tuple(np.add(crops[1:], psf_shape) + 4)), crops[1:]).tolist()
    return [(0, 0), *((n // 2, n - n // 2) for n in spare)]


def ground(values: Array, width: int) -> Array:
    """What is left of each crop without the bright things that are narrower than `width`."""
    size = 1, width | 1, width | 1
    opened = ndimage.grey_opening(ndimage.uniform_filter(values, (1, 3, 3)), size)
    smooth: Array = ndimage.uniform_filter(opened, size)
    return smooth


def transfer(weights: Array, grid: Shape) -> Array:
    """Of one PSF, or of a stack with one for each crop."""
    weights = weights.astype(np.float32)
    wrapped = wrap(weights, grid) if weights.ndim == 2 else [wrap(each, grid) for each in weights]
    return rfft2(np.asarray(wrapped))


def pooled(terms: Array, weights: Array) -> Array:
    """Each crop's terms, summed if the crops share their PSF."""
    return terms.sum(0) if weights.ndim == 2 else terms


def power(spectrum: Array) -> Array:
    squares: Array = spectrum.real**2 + spectrum.imag**2
    return squares


def solve_psf(
    curvature: Array,
    cross: Array,
    grid: Shape,
    start: Array,
    steps: int,
    price: Array | float = 0.0,
) -> Array:
    """The non-negative weights whose spectrum K best meets `curvature * K = cross`.

    Each weight also costs its `price`, in standard errors. This is FISTA on the normal equations,
    whose matrix is a convolution of the PSF's own size.
    """
    lags = unwrap(irfft2(curvature, grid), tuple(2 * n - 1 for n in start.shape))
    target = unwrap(irfft2(cross, grid), start.shape)
    target -= price * math.sqrt(lags.max() / math.prod(grid))
    small, (height, width) = fast_grid(lags.shape), start.shape
    matrix = transfer(lags, small).real.astype(np.complex64)

    def gradient(weights: Array) -> Array:
        return np.asarray(irfft2(matrix * rfft2(weights, small), small)[:height, :width] - target)

    return nonnegative(gradient, start.astype(np.float32), np.asarray(matrix.real.max()), steps)


def unwrap(periodic: Array, shape: Shape) -> Array:
    """The part of a periodic grid around its origin."""
    *stack, height, width = periodic.shape
    return periodic.reshape(*stack, -1).take(places_on((height, width), shape), -1)
