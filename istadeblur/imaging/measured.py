"""Mend what is amiss with a measured PSF, and bring it to another voxel size.

A sound PSF comes through with every bit as it was, and so does one that has been mended.
"""

import math

import numpy as np
from scipy import fft

from istadeblur.arrays import Array
from istadeblur.psf import centroid_offset

_SMALLEST = 5  # pixels across; a smaller PSF is all rim
_TIGHTER = 0.25  # of the spread, once shifted; a ring or a vibration reaches 0.45
# The darkest quarter of a background is level: it rises by less than these shares of itself, and
# of the peak. Wings that fall as slowly as 1 / r^2 rise by 0.45 of themselves.
_LEVEL, _UNDER_PEAK = 0.2, 0.05
_STANDS_OUT, _DETECTED = 7, 3  # deviations of the background, for the peak and for any light
_HARMLESS_SHARE = 0.05  # of the light
_ISLAND = 0.1  # of the heaviest connected part; a lighter one is something else in the scene
# Correlations with itself turned half round. Many a shake is nearly straight.
_SYMMETRIC_CORE, _SYMMETRIC_SPOT, _SYMMETRIC_STREAK = 0.8, 0.95, 0.99
_WHOLE_PIXEL = 0.9  # an even side alone puts a centre half a pixel off
_END_OF_STREAK = 1.35  # rms radii from the middle: 1.73 for a long streak, 1.27 for a Gaussian


def mended(psfs: Array, is_field: bool = False) -> tuple[Array, list[str]]:
    """A stack of 2-D or 3-D PSFs, and what was done, in words that follow "The PSF".

    A field's were cut out one by one. Channels were cut out together, so they keep their distances.
    """
    done = []
    if _is_drawn_on_white(psfs):
        psfs = psfs.max() - psfs
        done.append("is dark on white, so it was inverted")
    if axes := _wrapped_axes(psfs.sum(0)):
        psfs = np.fft.fftshift(psfs, [axis + 1 for axis in axes])
        done.append("is in FFT order, with its centre in the corners, so it was shifted back")
    bare = np.stack([_without_background(each) for each in psfs])
    if share := 1 - bare.sum() / psfs.sum():
        done.append(f"sat on an offset or a background, with {share:.0%} of its light, now removed")
    offsets = [offset for each in bare if (offset := _centre_of_symmetry(each)) is not None]
    if len(offsets) < len(bare):
        return bare, done
    shifts = np.array(offsets) if is_field else np.tile(np.mean(offsets, 0), (len(bare), 1))
    if np.abs(shifts).max() <= _WHOLE_PIXEL:
        return bare, done
    done.append(f"was {np.linalg.norm(shifts, axis=1).max():.1f} pixels off centre, now centred")
    return _moved(bare, -shifts), done


def _is_drawn_on_white(psfs: Array) -> bool:
    is_white = psfs == psfs.max()
    is_framed = is_white[..., [0, -1], :].all() and is_white[..., [0, -1]].all()
    return bool(is_framed and 0.5 < is_white.mean() < 1 and min(psfs.shape[-2:]) > _SMALLEST)


def _wrapped_axes(weights: Array) -> list[int]:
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


def _without_background(weights: Array) -> Array:
    """Less a camera's offset, or the scene behind a light; itself if it sits on neither.

    That is judged in the plane in focus, which has least haze.
    """
    focus = np.unravel_index(weights.argmax(), weights.shape)[:-2]
    plane = weights[focus]
    if min(plane.shape) < _SMALLEST:
        return weights
    is_rim = np.pad(np.zeros(np.subtract(plane.shape, 2), bool), 1, constant_values=True)
    ground = _plane_through(plane, is_rim)
    level, above = float(ground.mean()), plane - ground
    if (
        level * weights.size < _HARMLESS_SHARE * weights.sum()
        or np.quantile(plane, 0.1) < level / 5
    ):
        return weights
    # True wings are alike on opposite sides. Noise and scenery are not.
    noise = np.quantile(np.abs(above - above[::-1, ::-1])[is_rim], 0.8) / (1.28 * math.sqrt(2))
    low, high = np.quantile(above, [0.05, 0.25])
    is_level = high - low < min(_LEVEL * (level + low), _UNDER_PEAK * above.max()) + 2 * noise
    if not is_level or above.max() <= _STANDS_OUT * noise + 1e-6 * level:
        return weights
    if level < 3 and noise < 0.1 and np.all(plane % 1 == 0):  # wings, rounded to a count or two
        return weights
    light = _light_in(weights - ground, is_rim, focus)
    return light if light.any() else weights


def _plane_through(values: Array, chosen: Array) -> Array:
    """By least squares, with sigma clipping."""
    terms = np.stack([np.ones(values.shape), *np.indices(values.shape)], -1)
    rows, known = terms[chosen], values[chosen]
    kept = np.ones(len(known), bool)
    for _ in range(6):
        fit = np.linalg.lstsq(rows[kept], known[kept])[0]
        errors = np.abs(known - rows @ fit)
        kept = errors <= _DETECTED * np.sqrt(np.mean(errors[kept] ** 2)) + 1e-12 * values.max()
    return np.asarray(terms @ fit)


def _light_in(above: Array, is_rim: Array, focus: tuple[np.intp, ...]) -> Array:
    """What stands clear of the noise, sharp or smoothed. Cut off at 0, noise would leave a halo."""
    from scipy import ndimage  # slow to import

    light = np.zeros(above.shape)
    for sigma in (0, 1, 3):
        rest = ndimage.gaussian_filter(np.where(light, 0, above), sigma, axes=(-2, -1))
        noise = np.quantile(np.abs(rest[focus][is_rim]), 0.68)
        light = np.where(
            (light == 0) & (rest > _DETECTED * noise + 1e-9 * above.max()), rest, light
        )
    parts, _ = ndimage.label(light, np.ones((3,) * light.ndim))
    masses = np.bincount(parts.ravel(), light.ravel())
    return np.asarray(light * (masses > _ISLAND * masses.max())[parts])


def _centre_of_symmetry(weights: Array) -> Array | None:
    """From the array's centre. None for a PSF whose origin means something, as a shake's does."""
    if min(weights.shape[-2:]) < _SMALLEST or weights.max() > weights.sum() / 2:
        return None
    # Haze is lopsided in depth, and cut off by the frame, so a volume goes by its bright core.
    core = (weights - weights.max() / 2).clip(0) if weights.ndim == 3 else weights.clip(0)
    grid = [fft.next_fast_len(2 * n, True) for n in core.shape]
    overlaps = fft.irfftn(fft.rfftn(core, grid) ** 2, grid)  # with itself, turned about each place
    symmetry, middle = overlaps.max() / np.sum(core**2), np.array(core.shape) // 2
    if weights.ndim == 3:
        if core[*middle] > 0.9 * core.max():
            return np.zeros(3)
        return centroid_offset(core) if symmetry > _SYMMETRIC_CORE else None
    centre = np.array(np.unravel_index(overlaps.argmax(), grid)) / 2 - middle
    places, distance = np.indices(core.shape).reshape(2, -1), np.linalg.norm(centre)
    across, along = np.linalg.eigvalsh(np.cov(places, aweights=core.ravel(), ddof=0))
    if symmetry < (_SYMMETRIC_STREAK if along > 4 * across else _SYMMETRIC_SPOT):
        return None
    has_tail = np.linalg.norm(centroid_offset(core) - centre) > max(0.5, distance / 4)
    is_far = distance > _END_OF_STREAK * math.sqrt(across + along)
    starts_at_origin = is_far and core[*middle] > core.max() / 5
    return None if has_tail or starts_at_origin else centroid_offset(core**2)


def _moved(psfs: Array, shifts: Array) -> Array:
    from scipy import ndimage  # slow to import

    room = np.ceil(np.abs(shifts).max(0) - 0.01).astype(int)
    moved = np.pad(psfs, [(0, 0), *zip(room, room, strict=True)])
    for weights, shift in zip(moved, shifts, strict=True):
        weights[...] = np.roll(weights, np.round(shift).astype(int), range(weights.ndim))
        if (rest := np.round(shift - np.round(shift), 1)).any():
            is_near = ndimage.maximum_filter(weights > 0, 3)  # a spline rings far out
            weights[...] = ndimage.shift(weights, rest, mode="grid-constant").clip(0) * is_near
    return moved


def in_zoomed_plane(weights: Array, zoom: float) -> Array:
    """Its last two axes. A point stays one."""
    if weights.shape[-2:] == (1, 1):
        return weights
    return resampled(weights, [1] * (weights.ndim - 2) + [1 / zoom] * 2)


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
