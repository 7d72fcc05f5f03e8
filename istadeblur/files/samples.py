"""Between the samples that a file stores and a Picture: range, alpha and orientation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Pixels, Shape, full_scale, quantise
from istadeblur.files.disk import BAND_BYTES, bands
from istadeblur.files.photo.placement import FLIP_COLUMNS, FLIP_ROWS, TRANSPOSE
from istadeblur.files.photo.tags import as_read
from istadeblur.files.picture import Metadata, Picture


def upright(samples: Array, orientation: int) -> Array:
    """A view of (..., Y, X, S) as it is meant to be seen."""
    if orientation in FLIP_ROWS:
        samples = np.flip(samples, -3)
    if orientation in FLIP_COLUMNS:
        samples = np.flip(samples, -2)
    return samples.swapaxes(-3, -2) if orientation in TRANSPOSE else samples


def to_picture(samples: Array, axes: str, metadata: Metadata, orientation: int = 1) -> Picture:
    """From (*planes, Y, X, S), in which a second or fourth sample is alpha."""
    samples = upright(samples, orientation)
    has_alpha = samples.shape[-1] in (2, 4)
    native = samples.dtype.newbyteorder("=")
    pixels = np.require(samples[..., :-1] if has_alpha else samples, native, ["C", "W"])
    alpha = np.require(samples[..., -1], native, ["C", "W"]) if has_alpha else None
    return Picture(pixels, axes, alpha, as_read(metadata, orientation))


def stretch(samples: Array, top: int) -> Array:
    """Spread 0..top over the full range of the smallest unsigned type that holds it."""
    dtype = np.min_scalar_type(top)
    if top == full_scale(dtype):
        return samples.astype(dtype, copy=False)
    if dtype.itemsize > 2:
        return quantise(samples * (full_scale(dtype) / top), dtype)
    table = quantise(np.linspace(0, full_scale(dtype), top + 1), dtype)
    # take() widens its indices to 8 bytes, so it gets a part at a time.
    flat, stretched = samples.reshape(-1), np.empty(samples.size, dtype)
    for part in bands(flat.size, 8):
        table.take(flat[part], mode="clip", out=stretched[part])
    return stretched.reshape(samples.shape)


def opaque(dtype: np.dtype[Any]) -> float:
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def convert_alpha(alpha: Array, dtype: np.dtype[Any]) -> Array:
    if alpha.dtype == dtype:
        return alpha
    return quantise(alpha * np.float64(opaque(dtype) / opaque(alpha.dtype)), dtype)


def enlarged_alpha(alpha: Pixels | None, factor: int) -> Pixels | None:
    """Bicubic. Unlike a spline's, its ripple ends two pixels from an edge."""
    if alpha is None or factor == 1:
        return alpha
    from PIL import Image

    *planes, height, width = alpha.shape
    larger = np.empty((*planes, height * factor, width * factor), alpha.dtype)
    for plane in np.ndindex(*planes):
        image = Image.fromarray(alpha[*plane, ...].astype(np.float32))
        smooth = np.asarray(
            image.resize((width * factor, height * factor), Image.Resampling.BICUBIC)
        )
        larger[plane] = quantise(smooth.clip(0, opaque(alpha.dtype)), alpha.dtype)
    return larger


def unpremultiply(samples: Array) -> Array:
    """Divide the colours by the last sample, alpha."""
    alpha = samples[..., -1:] / opaque(samples.dtype)
    colour = quantise(samples[..., :-1] / np.where(alpha > 0, alpha, 1), samples.dtype)
    return np.concatenate([colour, samples[..., -1:]], axis=-1)


def interleaved_bands(picture: Picture, band_bytes: int = BAND_BYTES) -> Iterator[Array]:
    """Rows (y, X, S) of one plane after another, from the top, with alpha as the last sample."""
    pixels, alpha, header = picture.pixels, picture.alpha, picture.header
    step = -1 if picture.metadata.rows_run_upward else 1
    for plane in np.ndindex(pixels.shape[:-3]):
        for rows in list(bands(header.height, header.row_bytes, band_bytes))[::step]:
            band = pixels[*plane, rows]
            if alpha is not None:
                band = np.dstack([band, convert_alpha(alpha[*plane, rows], band.dtype)])
            yield np.ascontiguousarray(band[::step])


def interleaved_shape(picture: Picture) -> Shape:
    """The shape of all those bands together, without an axis for a single grey sample."""
    samples = picture.header.samples
    return picture.pixels.shape[:-1] + ((samples,) if samples > 1 else ())


def interleaved(picture: Picture) -> Array:
    """A picture of one plane as (Y, X) or (Y, X, S), with alpha as the last sample."""
    is_ready = picture.alpha is None and not picture.metadata.rows_run_upward
    samples = picture.pixels[...] if is_ready else np.concatenate(list(interleaved_bands(picture)))
    return samples.reshape(interleaved_shape(picture)[len(picture.axes) :])


def positive_pair(first: Any, second: Any) -> tuple[float, float] | None:
    """A resolution or a size, unless the file gives nonsense such as 0/0."""
    pair = float(first), float(second)
    return pair if all(math.isfinite(number) and number > 0 for number in pair) else None
