"""A PSF from a table or a picture, and back."""

from pathlib import Path

import numpy as np

from istadeblur.arrays import Array, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.files.faults import reading
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.limits import MAX_PSF_PIXELS
from istadeblur.files.npy import NPY
from istadeblur.files.picture import Picture
from istadeblur.files.png import PNG
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.samples import opaque
from istadeblur.files.tables import ARRAY_SUFFIXES, check_finite, read_array, write_array
from istadeblur.files.write import write_picture


def read_psf(path: Path) -> Array:
    """Finite float64 weights, 2-D or 3-D, as stored: neither normalised nor trimmed."""
    with reading(path):
        is_table = format_of(path) in (None, NPY)
    weights = read_array(path, MAX_PSF_PIXELS) if is_table else _read_picture(path)
    if weights.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; a PSF is an intensity, so save abs()**2.")
    if weights.ndim > 2:
        weights = weights.reshape([n for n in weights.shape[:-2] if n > 1] + [*weights.shape[-2:]])
    if weights.ndim > 3:
        raise InputError(f"{path} has {weights.ndim} dimensions; save one 2-D or 3-D PSF.")
    return np.atleast_2d(weights)


def _read_picture(path: Path) -> Array:
    if (pixels := read_header(path).pixels) > MAX_PSF_PIXELS:
        raise InputError(f"{path} has {pixels:,} pixels; crop a PSF to at most {MAX_PSF_PIXELS:,}.")
    picture = read_picture(path)
    weights: Array = picture.pixels[...].mean(axis=-1, dtype=np.float64)
    if picture.alpha is not None:  # a shape painted on a transparent layer
        weights *= picture.alpha[...] / opaque(picture.alpha.dtype)
    check_finite(path, weights)
    return weights


def check_psf_suffix(path: Path) -> None:
    kind = format_for(path)
    is_exact = kind and kind.writer and "f8" in kind.writer.dtypes
    if not (is_exact or kind is PNG or path.suffix.lower() in ARRAY_SUFFIXES):
        raise UsageError(
            f"cannot save a PSF as {path}: end its name with .csv, .txt, .npy, .tif, .fits or .png."
        )


def write_psf(path: Path, weights: Array) -> None:
    """Save float64 weights exactly; in a PNG, as 16 bits with the peak at white."""
    check_psf_suffix(path)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        write_array(path, weights)
        return
    if format_for(path) is PNG:
        weights = quantise(weights * (65535 / weights.max()), np.dtype(np.uint16))
    write_picture(path, Picture(weights[..., None], "Z" * (weights.ndim - 2)))
