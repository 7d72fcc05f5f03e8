"""Pictures in and out, within the memory budget: what is too large stays on disk."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Pixels, Shape
from istadeblur.files.disk import DiskArray, bands
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.pipeline.means import MEBIBYTE, Means

_SMALLEST_SOLVE = 24 * MEBIBYTE


def load(path: Any, means: Means, factor: float = 0, series: str | None = None) -> Picture:
    """`factor` is the size on each side of a result that will be made from it."""
    size, kind = read_header(Path(path)).nbytes, format_of(Path(path))
    copies = 1 + kind.codec_copies if kind and not kind.streams_in else 0
    if size * copies > max(means.free, MEBIBYTE):
        # Refuse before decoding, with a figure that also covers the result and the tiles.
        means.require(_SMALLEST_SOLVE, int(size * max(1 + factor**2 * copies, copies)))
    picture = read_picture(Path(path), means.largest_picture, series)
    means.held += sum(p.header.nbytes for p in picture.parts if not isinstance(p.pixels, DiskArray))
    return picture


def blank(shape: Shape, dtype: np.dtype[Any], destination: Path | None, means: Means) -> Pixels:
    """For a result: on disk, if it is large and can be written from there."""
    if destination and (kind := format_for(destination)):
        size = math.prod(shape) * dtype.itemsize
        if kind.streams_out and size > means.largest_picture:
            folder = next(parent for parent in destination.absolute().parents if parent.is_dir())
            return DiskArray.temporary(shape, dtype, folder)
        means.held += int(size * (1 if kind.streams_out else 1 + kind.codec_copies))
    return np.empty(shape, dtype)


def converted(
    pixels: Pixels, dtype: np.dtype[Any], destination: Path | None, means: Means
) -> Pixels:
    """A result's values, unscaled, in another type."""
    *planes, height, width, channels = pixels.shape
    copy = blank(pixels.shape, dtype, destination, means)
    for plane in np.ndindex(*planes):
        for rows in bands(height, width * channels * dtype.itemsize):
            copy[*plane, rows] = pixels[*plane, rows]
    return copy
