"""Point spread functions. Each sums to 1 and has its centre at index `n // 2` on every axis."""

import math
from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array

GAUSSIAN_REACH = 4  # sigmas; what lies beyond is under one 8-bit level
_MOFFAT_RIM, _MOFFAT_REACH = 1e-4, 8  # it ends at this share of its peak, or at so many widths


@dataclass(frozen=True, eq=False)
class Psf:
    weights: Array  # float64, 2-D or 3-D
    spec: str  # the --psf value that repeats it; "shake" for a free-form estimate
    description: str  # in plain words
    doubts: tuple[str, ...] = ()  # warnings that go with it

    @property
    def family(self) -> str:
        return self.spec.partition(":")[0]

    @property
    def is_identity(self) -> bool:
        return self.weights.size == 1

    @property
    def width(self) -> float:
        """Of a disk as large as the part of its brightest plane that is above half of the peak."""
        plane = self.weights[np.unravel_index(self.weights.argmax(), self.weights.shape)[:-2]]
        return 2 * math.sqrt(np.count_nonzero(plane > plane.max() / 2) / math.pi)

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


def moffat(width: float, beta: float) -> Psf:
    """A star's profile (Moffat 1969), `width` pixels across at half its height."""
    growth = 2 ** (1 / max(beta, 0.1)) - 1
    rim = math.sqrt((_MOFFAT_RIM ** (-1 / max(beta, 0.1)) - 1) / growth) / 2
    half = math.ceil(min(rim, _MOFFAT_REACH) * width)
    y, x = np.ogrid[-half : half + 1, -half : half + 1]
    weights = (1 + growth * (2 * np.hypot(y, x) / max(width, 1e-3)) ** 2) ** -beta
    words = f"Moffat profile, {width:g} pixels wide, beta {beta:g}"
    return Psf(weights / weights.sum(), f"moffat:{width:g},{beta:g}", words)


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
    weights = traced(np.outer(along, [-math.sin(angle), math.cos(angle)]))
    words = f"straight motion, {length:g} pixels at {degrees:g} degrees"
    return Psf(weights, f"motion:{length:g},{degrees:g}", words)


def hand_path(length: float, rng: np.random.Generator) -> Array:
    """Places (down, across) at equal times along a random hand shake, `length` pixels across.

    A hand drifts, and trembles at a few rates. An exposure sees from half a swing to several.
    """
    times = np.linspace(0, 1, max(32 * math.ceil(length), 256))[:, None, None]
    swings = rng.uniform(0.3, 1) * np.arange(1, 7)[:, None] * rng.uniform(0.8, 1.2, (6, 2))
    sizes = rng.normal(size=(6, 2)) / np.arange(1, 7)[:, None] ** rng.uniform(1.7, 3)
    tremor = (sizes * np.sin(2 * np.pi * (swings * times + rng.random((6, 2))))).sum(1)
    path = tremor + rng.normal(0, 2, 2) * times[:, 0]
    centred: Array = (path - path.mean(0)) * length / np.ptp(path, axis=0).max()
    return centred


def traced(path: Array) -> Array:
    """The weights that a point of light leaves along a path of places (down, across)."""
    shares = []
    for positions in path.T:
        half = math.ceil(np.abs(positions).max() - 1e-9)
        shares.append(np.maximum(1 - np.abs(np.arange(-half, half + 1)[:, None] - positions), 0))
    weights: Array = shares[0] @ shares[1].T
    return weights / float(weights.sum())


def shake(length: float, seed: int = 0) -> Psf:
    weights = traced(hand_path(length, np.random.default_rng(seed)))
    return Psf(weights, f"shake:{length:g}", f"random hand shake, {length:g} pixels")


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
    wrapped = np.zeros(grid, weights.dtype)
    np.add.at(wrapped.reshape(-1), places_on(grid, weights.shape).ravel(), weights.ravel())
    return wrapped


def places_on(grid: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Where each weight of a PSF lies on a periodic grid, as an index into the flat grid."""
    places = np.zeros((), np.intp)
    for n, size in zip(shape, grid, strict=True):
        places = np.add.outer(places * size, np.arange(-(n // 2), n - n // 2) % size)
    return places
