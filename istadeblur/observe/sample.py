"""Where to look in a picture that is too large to study whole, and how to look past its holes."""

import itertools
import math

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window

_PIXELS = 600_000  # enough for a spectrum; the cost of a plan does not grow past this
_SIDE = 192


def spread_windows(shape: Shape, planes: int, psf_shape: Shape) -> list[tuple[int, Window]]:
    """(plane number, window) pairs, spread evenly, with each window several PSFs wide."""
    sides = [min(n, max(_SIDE, min(4 * m, 512))) for n, m in zip(shape, psf_shape, strict=True)]
    if len(shape) == 3:
        sides = [min(shape[0], 48), *(min(side, 96) for side in sides[1:])]
    if math.prod(shape) <= _PIXELS:
        sides = list(shape)
    count = max(_PIXELS // math.prod(sides), 1 if sides == list(shape) else 4)
    across = math.isqrt(count)
    steps = [1] * (len(shape) - 2) + [min(across, max(n // _SIDE, 1)) for n in shape[-2:]]
    spans = [
        [slice(start, start + side) for start in _evenly(n - side + 1, step)]
        for n, side, step in zip(shape, sides, steps, strict=True)
    ]
    windows = list(itertools.product(*spans))
    numbers = _evenly(planes, count)
    pairs = zip(itertools.cycle(numbers), itertools.cycle(windows))
    return list(itertools.islice(pairs, max(len(numbers), len(windows))))


def covering_windows(shape: Shape, most: int) -> list[Window]:
    """All of a plane or a volume; or if it has over `most` samples, nine parts from all over it."""
    if math.prod(shape) <= most:
        return [tuple(slice(0, n) for n in shape)]
    side = math.isqrt(most // math.prod(shape[:-2])) // 3
    spans = [
        [slice(at - min(side, n // 3) // 2, at + min(side, n // 3) // 2) for at in _evenly(n, 3)]
        if n > side
        else [slice(0, n)]
        for n in shape[-2:]
    ]
    return list(itertools.product(*([slice(0, n)] for n in shape[:-2]), *spans))


def _evenly(stop: int, count: int) -> list[int]:
    return sorted({int((i + 0.5) * stop / count) for i in range(count)})


def medians(values: Array, axis: int = -1) -> Array:
    """Of what is not NaN. Unlike NumPy's, this is quick and has no warning where all is."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis), axis)
    return np.asarray(middle.mean(axis))


def filled(image: Array) -> Array:
    """(channels, *space) with each NaN replaced smoothly from around it, coarse to fine."""
    holes = np.isnan(image)
    if not holes.any():
        return image
    if max(image.shape[1:]) == 1 or holes.all():
        return np.nan_to_num(image)
    space = range(1, image.ndim)
    sums, counts = np.where(holes, 0, image), (~holes).astype(image.dtype)
    for axis in space:
        pairs = np.arange(0, image.shape[axis], 2)
        sums, counts = np.add.reduceat(sums, pairs, axis), np.add.reduceat(counts, pairs, axis)
    guess = filled(np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0))
    for axis in space:
        guess = guess.take(np.arange(image.shape[axis]) // 2, axis)
    for _ in range(3):
        guess = ndimage.uniform_filter(np.where(holes, guess, image), 3, axes=space)
    return np.where(holes, guess, image)
