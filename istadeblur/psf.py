"""Point spread functions. Each sums to 1 and has its centre at index `n // 2` on every axis."""

import math
from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array

GAUSSIAN_REACH = 4  # sigmas; what lies beyond is under one 8-bit level


@dataclass(frozen=True, eq=False)
class Psf:
    weights: Array  # float64, 2-D or 3-D
    spec: str  # the --psf value that repeats it; "shake" for a free-form estimate
    description: str  # in plain words

    @property
    def is_identity(self) -> bool:
        return self.weights.size == 1

    @property
    def spreads_points(self) -> bool:
        """Whether a point of light leaves most of itself on other pixels of a plane."""
        return bool(self.weights.reshape(-1, *self.weights.shape[-2:]).sum(0).max() < 0.5)


def identity() -> Psf:
    return Psf(np.ones((1, 1)), "none", "no blur")


def gaussian(sigmas: tuple[float, ...], size: int | None = None) -> Psf:
    """One sigma (round), two (y, x) or three (z, y, x), optionally cut to `size` on each axis."""
    weights = np.ones(())
    for sigma in sigmas * 2 if len(sigmas) == 1 else sigmas:
        length = size or 2 * math.ceil(GAUSSIAN_REACH * sigma) + 1
        offsets = np.arange(length) - length // 2
        weights = np.multiply.outer(weights, np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2))
    numbers = [f"{sigma:g}" for sigma in sigmas]
    spec, words = f"gaussian:{','.join(numbers)}", f"Gaussian blur, sigma {' x '.join(numbers)}"
    if size:
        spec, words = f"{spec}:{size}", f"{words}, cut to {size} pixels"
    return Psf(weights / weights.sum(), spec, words)


def disk(radius: float) -> Psf:
    """A defocus disk; each pixel weighs the share of its area that the disk covers."""
    half, fine = max(math.ceil(radius - 0.5), 0), 32
    size = 2 * half + 1
    # Thin vertical strips, each covered over an exactly known height.
    strips = (np.arange(size * fine) + 0.5) / fine - size / 2
    reach = np.sqrt(np.maximum(radius**2 - strips**2, 1e-12 * (half == 0)))
    edges = np.arange(size + 1)[:, None] - size / 2
    weights = np.stack(
        [np.diff(np.clip(edges, -part, part), axis=0).sum(1) for part in np.split(reach, size)]
    )
    weights = weights + weights.T
    return Psf(weights / weights.sum(), f"disk:{radius:g}", f"defocus, radius {radius:g} pixels")


def motion(length: float, degrees: float) -> Psf:
    """A straight streak, counter-clockwise from the x axis as displayed."""
    count = 32 * math.ceil(length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    angle = math.radians(degrees)
    shares = []
    for positions in (-along * math.sin(angle), along * math.cos(angle)):
        half = math.ceil(np.abs(positions).max() - 1e-9)
        shares.append(np.maximum(1 - np.abs(np.arange(-half, half + 1)[:, None] - positions), 0))
    weights = shares[0] @ shares[1].T
    words = f"straight motion, {length:g} pixels at {degrees:g} degrees"
    return Psf(weights / weights.sum(), f"motion:{length:g},{degrees:g}", words)


def trim(weights: Array) -> Array:
    """Cut empty margins equally from both ends of each axis, so that the centre stays put."""
    for axis, length in enumerate(weights.shape):
        others = tuple(other for other in range(weights.ndim) if other != axis)
        lit = np.flatnonzero(np.any(weights != 0, axis=others))
        centre = length // 2
        half = max(centre - lit[0], lit[-1] - centre)
        kept = np.arange(max(centre - half, 0), min(centre + half + 1, length))
        weights = weights.take(kept, axis)
    return weights


def centroid_offset(weights: Array) -> Array:
    """How far the centre of the light lies from the centre of the array, on each axis."""
    light = np.maximum(weights, 0)
    grids = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in weights.shape)]
    return np.array([(light * grid).sum() / light.sum() for grid in grids])


def wrap(weights: Array, grid: tuple[int, ...]) -> Array:
    """Lay a PSF on a periodic grid with its centre at the origin; a larger one folds over."""
    places = [(np.arange(n) - n // 2) % size for n, size in zip(weights.shape, grid, strict=True)]
    wrapped = np.zeros(grid, weights.dtype)
    np.add.at(wrapped, np.ix_(*places), weights)
    return wrapped
