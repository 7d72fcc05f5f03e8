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
_ALIKE, _SHAKEN = 2.0, 2  # times the narrowest: a limb and no terminator; a streak and no seeing
_SECTORS, _LOW = 6, 0.35  # directions that are fitted apart, and the quantile that is taken
_STEPS = 4  # to a pixel
_FINEST = 12  # radians in an edge's width; seeing passes nothing finer
_MARKINGS = 0.12  # they scale with the light, so above this level errors are relative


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
    reaches, radius = step * (reaches - normals @ centre), step * radius
    ends = step * np.array(centre) + normals * reaches[:, None]
    offsets = np.arange(-min(_INSIDE * radius, _REACH), _REACH, 1 / _STEPS)
    rays = np.array(
        [_ray(read, shape, *each, offsets) - sky for each in zip(ends, normals, strict=True)]
    )
    widths, edges = np.transpose([_edge(ray, offsets) for ray in rays])
    across = np.minimum(*widths.reshape(2, -1))  # of two opposite sides, one is no terminator
    narrow, wide = np.quantile(across, [0.15, 0.85], method="nearest")
    if not np.isfinite(narrow):
        return None
    # Markings move each ray's edge, so the rays are aligned on the oval that runs through them all.
    is_limb = widths <= _ALIKE * narrow
    waves = np.c_[np.ones(_RAYS), normals, np.sin(2 * angles), np.cos(2 * angles)][is_limb]
    shifts = waves @ np.linalg.lstsq(waves, (reaches + edges)[is_limb])[0] - reaches[is_limb]
    pairs = zip(shifts, rays[is_limb], strict=True)
    aligned = np.array([np.interp(offsets + shift, offsets, ray) for shift, ray in pairs])
    # A belt along the limb passes for blur. Too wide a PSF rings, so a low estimate is taken.
    sectors = (np.arange(_RAYS)[is_limb] * 2 * _SECTORS // _RAYS) % _SECTORS
    profiles = [aligned[sectors == each].mean(0) for each in np.unique(sectors)]
    radius = float(np.mean(reaches[is_limb] + shifts))
    found = [_seeing(each / each.max(), offsets, radius, narrow) for each in profiles]
    fwhm, beta = np.quantile(found, _LOW, 0).round(2).tolist()
    return Limb(fwhm, beta, bool(is_globe and wide < _SHAKEN * narrow + 1 and fwhm < radius))


def _ray(
    read: Callable[[Window], Array], shape: Shape, end: Array, normal: Array, offsets: Array
) -> Array:
    places = np.clip(end + np.outer(offsets, normal), 0, np.subtract(shape, 1))
    first, last = np.maximum(places.min(0) - 2, 0).astype(int), places.max(0).astype(int) + 3
    part = read(tuple(map(slice, first, np.minimum(last, shape))))
    return np.asarray(ndimage.map_coordinates(part, (places - first).T, mode="nearest"))


def _edge(ray: Array, offsets: Array) -> tuple[float, float]:
    """Its width and its place."""
    level = ray[offsets < offsets[0] / 2].mean()
    if not level > 0 or ray[-1] > 0.1 * level:
        return math.inf, 0
    highest = np.maximum.accumulate(ray[::-1] / level)  # from the outside in
    foot, edge, shoulder = np.interp([0.1, _LIT, 0.5], highest, offsets[::-1])
    return foot - shoulder, edge


def _seeing(profile: Array, offsets: Array, radius: float, width: float) -> tuple[float, float]:
    """Fit a globe that darkens as a power of the cosine, seen through a Moffat profile.

    Both have closed Hankel transforms, whose product is that of what is seen.
    """
    from scipy import optimize, special  # slow to import

    step = 1.5 / (radius + _REACH)
    k = np.arange(step / 2, _FINEST / max(width, 2), step)
    inverse = special.j0(np.outer(radius + offsets, k)) * k * step

    def errors(numbers: Array) -> Array:
        fwhm, beta, power, size, level, sky = numbers
        globe = size**2 * 2**power * special.gamma(power + 1) * special.jv(power + 1, k * size)
        globe /= (k * size) ** (power + 1)
        z, order = k * fwhm / 2 / math.sqrt(2 ** (1 / beta) - 1), beta - 1
        passed = 2 * (z / 2) ** order * special.kv(order, z) / special.gamma(order)
        misfit = level * inverse @ (globe * passed) + sky - profile
        return np.asarray(misfit / (abs(profile) + _MARKINGS))

    limits = [0.3, 1.5, 0, radius / 2, 0, -1], [_REACH, 8, 1, 2 * radius, 9, 1]
    start = [np.clip(1.5 * width, 1, _REACH / 2), 3, 0.2, radius, 1, 0]
    fwhm, beta = optimize.least_squares(errors, start, bounds=limits, ftol=1e-4).x[:2]
    return fwhm, beta
