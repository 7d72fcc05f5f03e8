"""A planet's limb: know a lit globe on a dark sky, and measure the seeing on its edge."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window

_RAYS = 64
_LIT, _DARK = 0.3, 0.12  # of the globe's brightness: inside its outline; and all along the frame
_ALONE = 0.9  # of all that is lit; moons are small
_SMALLEST, _ROUND = 5, 0.015  # a radius in the thumbnail; how far half of it may be from a circle
_INSIDE, _REACH = 0.45, 48  # how far a ray goes in, in radii; and either way, in pixels
_ALIKE, _SHAKEN = 1.3, 2  # times the narrowest: a limb and no terminator; a streak and no seeing
_STEPS = 4  # to a pixel


class Limb(NamedTuple):
    fwhm: float  # of a Moffat profile, in pixels
    beta: float
    is_round: bool  # the globe is, and so is its blur


def find_limb(
    thumbnail: Array, step: int, read: Callable[[Window], Array], shape: Shape
) -> Limb | None:
    """`thumbnail` holds every `step`th pixel of the grey picture that `read` gives parts of."""
    smooth = ndimage.median_filter(thumbnail, 3)
    rim = np.concatenate([smooth[[0, -1]].ravel(), smooth[:, [0, -1]].ravel()])
    sky, top = float(np.median(rim)), float(smooth.max())
    if max(sky, np.ptp(rim)) >= _DARK * top:
        return None
    labels, _ = ndimage.label(smooth > sky + _LIT * (top - sky))
    sizes = np.bincount(labels.ravel())[1:]
    lit = np.argwhere(labels == sizes.argmax() + 1)
    angles = np.arange(_RAYS) * 2 * np.pi / _RAYS
    normals = np.stack([np.sin(angles), np.cos(angles)], 1)
    # How far the globe reaches in each direction. A crescent shows only half of its circle.
    reaches = np.array([np.max(lit @ normal) for normal in normals])
    halves = [np.roll(np.arange(_RAYS), start)[: _RAYS // 2] for start in range(0, _RAYS, 4)]
    fits = [np.linalg.lstsq(np.c_[normals, np.ones(_RAYS)][h], reaches[h]) for h in halves]
    (*centre, radius), [misfit], *_ = min(fits, key=lambda fit: fit[1][0])
    if radius < _SMALLEST:
        return None
    is_globe = math.sqrt(2 * misfit / _RAYS) < _ROUND * radius and len(lit) > _ALONE * sizes.sum()
    ends = step * (centre + normals * (reaches - normals @ centre)[:, None])
    radius *= step
    offsets = np.arange(-min(_INSIDE * radius, _REACH), _REACH, 1 / _STEPS)
    rays = [_ray(read, shape, *line, offsets) - sky for line in zip(ends, normals, strict=True)]
    widths, profiles = map(np.array, zip(*(_aligned(ray, offsets) for ray in rays), strict=True))
    across = np.minimum(*widths.reshape(2, -1))  # of two opposite sides, one is no terminator
    narrow, wide = np.quantile(across, [0.15, 0.85], method="nearest")
    if not np.isfinite(narrow):
        return None
    fwhm, beta = _seeing(np.median(profiles[widths <= _ALIKE * narrow], 0), offsets, radius, narrow)
    return Limb(fwhm, beta, is_globe and wide < _SHAKEN * narrow + 1 and fwhm < radius)


def _ray(
    read: Callable[[Window], Array], shape: Shape, end: Array, normal: Array, offsets: Array
) -> Array:
    places = np.clip(end + np.outer(offsets, normal), 0, np.subtract(shape, 1))
    first, last = np.maximum(places.min(0) - 2, 0).astype(int), places.max(0).astype(int) + 3
    part = read(tuple(map(slice, first, np.minimum(last, shape))))
    return np.asarray(ndimage.map_coordinates(part, (places - first).T, mode="nearest"))


def _aligned(ray: Array, offsets: Array) -> tuple[float, Array]:
    """Its edge's width; and the ray with a level of 1 inside, and 0.3 at offset 0."""
    level = ray[offsets < offsets[0] / 2].mean()
    if not level > 0 or ray[-1] > 0.1 * level:
        return math.inf, ray
    highest = np.maximum.accumulate(ray[::-1] / level)  # from the outside in
    foot, edge, shoulder = np.interp([0.1, _LIT, 0.5], highest, offsets[::-1])
    return foot - shoulder, np.interp(offsets + edge, offsets, ray / level)


def _seeing(profile: Array, offsets: Array, radius: float, width: float) -> tuple[float, float]:
    """Fit a globe that darkens as a power of the cosine, seen through a Moffat profile."""
    from scipy import optimize, signal  # slow to import

    lags = np.arange(-3 * _REACH * _STEPS, 3 * _REACH * _STEPS + 1) / _STEPS
    at = np.arange(-min(radius - 1, 4 * _REACH), _REACH, 1 / _STEPS)

    def errors(numbers: Array) -> Array:
        fwhm, beta, darkening, shift, level, sky = numbers
        # Across an edge, a Moffat profile acts as one whose power is less by a half.
        spread = (1 + (2 ** (1 / beta) - 1) * (2 * lags / fwhm) ** 2) ** (0.5 - beta)
        globe = np.maximum(1 - (1 + at / radius) ** 2, 1e-12) ** (darkening / 2) * (at < 0)
        curve = np.sqrt(1 + at / radius)  # the limb bends away, so the light outside thins out
        seen = signal.fftconvolve(globe * curve, spread / spread.sum(), "same") / curve
        return np.asarray(level * np.interp(offsets - shift, at, seen) + sky - profile)

    limits = [0.3, 1.5, 0, -_REACH, 0, -1], [_REACH, 8, 2, _REACH, 9, 1]
    start = [np.clip(1.5 * width, 1, _REACH / 2), 3, 0.4, 0, 1, 0]
    fwhm, beta = optimize.least_squares(errors, start, bounds=limits).x[:2]
    return round(float(fwhm), 2), round(float(beta), 1)
