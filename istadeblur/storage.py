"""Pictures in and out, within the memory budget: what is too large stays on disk."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import DTYPE_OF_DEPTH, Array, Pixels, Shape, full_scale
from istadeblur.budget import MEBIBYTE, Budget
from istadeblur.files.disk import DiskArray, bands
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.write import check_fit

_SMALLEST_SOLVE = 24 * MEBIBYTE
_MOST_LIGHT = 8  # floats up to this are meant as 0..1, highlights and all


def load(path: Any, budget: Budget, factor: float = 0, series: str | None = None) -> Picture:
    """`factor` is the size on each side of a result that will be made from it."""
    size, kind = read_header(Path(path)).nbytes, format_of(Path(path))
    copies = 1 + kind.codec_copies if kind and not kind.streams_in else 0
    if size * copies > max(budget.free, MEBIBYTE):
        # Refuse before decoding, with a figure that also covers the result and the tiles.
        budget.require(_SMALLEST_SOLVE, int(size * max(1 + factor**2 * copies, copies)))
    picture = read_picture(Path(path), budget.largest_picture, series)
    budget.held += sum(
        p.header.nbytes for p in picture.parts if not isinstance(p.pixels, DiskArray)
    )
    return picture


@dataclass(frozen=True)
class Target:
    """How a result is stored."""

    dtype: np.dtype[Any]
    full: float = 1.0  # the stored value for 1
    destination: Path | None = None
    may_widen: bool = False  # to floats in the same counts, if `dtype` would clip

    def blank(self, shape: Shape, budget: Budget) -> Pixels:
        """On disk, if it is large and can be written from there."""
        if self.destination and (kind := format_for(self.destination)):
            size = math.prod(shape) * self.dtype.itemsize
            if kind.streams_out and size > budget.largest_picture:
                folder = next(filter(Path.is_dir, self.destination.absolute().parents))
                return DiskArray.temporary(shape, self.dtype, folder)
            budget.held += int(size * (1 if kind.streams_out else 1 + kind.codec_copies))
        return np.empty(shape, self.dtype)

    def widened(self, pixels: Pixels, budget: Budget) -> Pixels:
        *planes, height, width, channels = pixels.shape
        copy = replace(self, dtype=wider(self.dtype)).blank(pixels.shape, budget)
        for plane in np.ndindex(*planes):
            for rows in bands(height, width * channels * copy.dtype.itemsize):
                copy[*plane, rows] = pixels[*plane, rows]
        return copy


def wider(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(dtype, np.float32)


def target_for(
    picture: Picture, depth: str | None, destination: Path | None
) -> tuple[Target, list[str]]:
    """Also a warning for each thing that is lost."""
    dtype, losses = np.dtype(DTYPE_OF_DEPTH[depth]) if depth else picture.pixels.dtype, list[str]()
    if destination:
        dtype, losses = check_fit(destination, picture, dtype)
    full, top = _output_full(picture, dtype), full_scale(dtype)
    is_kept = dtype == picture.pixels.dtype
    if not is_kept and dtype.kind == "u" and full == 1:
        counts = glimpse(picture.pixels)
        highest = float(np.max(counts, where=np.isfinite(counts), initial=0))
        if highest > top and not depth:  # the format asks for this type, and the user did not
            full = 2.0 ** -np.ceil(np.log2((highest + 1) / (top + 1)))
            losses.append(f"Values are divided by {1 / full:g} to fit {dtype}; a .tif keeps them.")
        elif highest > top or np.any(counts < 0):
            losses.append(f"Values outside 0..{top:g} are clipped in {dtype}; write a float .tif.")
    return Target(dtype, full, destination, is_kept and not depth and dtype.kind != "f"), losses


def full_of(picture: Picture) -> float:
    return 1.0 if picture.own_units else full_scale(picture.pixels.dtype)


def _output_full(picture: Picture, dtype: np.dtype[Any]) -> float:
    if dtype == picture.pixels.dtype or (dtype.kind == "f" and picture.counts):
        return full_of(picture)
    if full_of(picture) > 1 or dtype.kind != "u":
        return full_scale(dtype)
    # Larger floats, and signed integers, are counts.
    is_float = picture.pixels.dtype.kind == "f"
    holds_counts = not is_float or np.fmax.reduce(glimpse(picture.pixels), None) > _MOST_LIGHT
    return 1.0 if holds_counts else full_scale(dtype)


def glimpse(pixels: Pixels) -> Array:
    """A few million values from all over."""
    steps = [max(n // 8, 1) for n in pixels.shape[:-3]] + [pixels.shape[-3] // 512 + 1]
    return np.ma.filled(pixels[tuple(slice(None, None, step) for step in steps)], 0)
