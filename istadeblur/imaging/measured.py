"""What may be amiss with a measured PSF, and how to bring it to another voxel size."""

import math

import numpy as np

from istadeblur.arrays import Array
from istadeblur.psf import centroid_offset

_SMALLEST = 5  # pixels across; a smaller PSF is all rim
_TIGHTER = 0.25  # of the spread, once shifted; a ring or a vibration reaches 0.45
_WHOLE_PIXEL = 0.9  # an even side alone puts a centre half a pixel off
_SYMMETRIC = 0.5  # pixels between the centre of the light and that of its bright core
_LEVEL = 1.15  # from the rim to the next ring; true wings that matter rise faster
_UNDER_PEAK = 0.4  # a box is level too, so an offset must lie under a peak
_HARMLESS_SHARE = 0.1


def wrapped_axes(weights: Array) -> list[int]:
    """Those along which the centre is at index 0, and the light goes on from the far end."""
    axes = []
    for axis, length in enumerate(weights.shape):
        profile = np.moveaxis(weights, axis, 0).reshape(length, -1).max(1).clip(0)
        if length < _SMALLEST or profile[0] < profile.max() / 2 or not profile[[1, -1]].all():
            continue
        squares = (np.arange(length) - length // 2) ** 2
        if np.fft.fftshift(profile) @ squares < _TIGHTER * (profile @ squares):
            axes.append(axis)
    return axes


def distance_off_centre(weights: Array) -> float:
    """In pixels, or 0. A lopsided PSF has no one centre, so it is allowed a quarter of its side."""
    light = centroid_offset(weights)
    if np.any(np.abs(light) > np.maximum(np.array(weights.shape) / 4, 2)):
        return float(np.linalg.norm(light))
    if (median := np.median(weights)) == weights.max():
        return 0.0
    body, core = (centroid_offset(weights - level) for level in (median, weights.max() / 2))
    is_off = np.abs(body - core).max() < _SYMMETRIC and np.abs(body).max() > _WHOLE_PIXEL
    return float(np.linalg.norm(body)) * bool(is_off)


def share_in_offset(weights: Array) -> float:
    """Of the light, or 0. It is judged at the rim of the plane in focus, which has least haze."""
    plane = weights[np.unravel_index(weights.argmax(), weights.shape)[:-2]]
    if min(plane.shape) < _SMALLEST:
        return 0.0
    rim, inside = (
        float(np.median(np.concatenate([part[0], part[-1], part[1:-1, 0], part[1:-1, -1]])))
        for part in (plane, plane[1:-1, 1:-1])
    )
    share = min(rim, float(np.median(weights))) * weights.size / float(weights.sum())
    is_offset = inside < _LEVEL * rim and rim < _UNDER_PEAK * plane.max()
    return share if is_offset and share > _HARMLESS_SHARE else 0.0


def resampled(weights: Array, steps: list[float]) -> Array:
    """On voxels that are `steps` of its own in size, about the same centre.

    The running sum is interpolated, so no light is lost or made negative.
    """
    from scipy.interpolate import PchipInterpolator

    for axis, (length, step) in enumerate(zip(weights.shape, steps, strict=True)):
        if step == 1:
            continue
        edges = np.arange(length + 1) - length // 2 - 0.5
        half = math.ceil(-edges[0] / step - 0.5)
        wanted = (np.arange(-half, half + 2) - 0.5) * step
        sums = np.insert(weights.cumsum(axis), 0, 0, axis)
        weights = np.diff(
            PchipInterpolator(edges, sums, axis)(wanted.clip(edges[0], edges[-1])), axis=axis
        )
    return weights
