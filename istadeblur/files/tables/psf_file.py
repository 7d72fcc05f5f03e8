"""A PSF from a table or a picture, and back."""

from pathlib import Path

import numpy as np

from istadeblur.arrays import Array, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.files.faults import reading
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.limits import MAX_PSF_PIXELS
from istadeblur.files.microscopy.units import microns
from istadeblur.files.npy import NPY
from istadeblur.files.photo.png import PNG
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.samples import opaque
from istadeblur.files.tables import field_file
from istadeblur.files.tables.arrays import ARRAY_SUFFIXES, check_finite, read_array, write_array
from istadeblur.files.tiff import TIFF
from istadeblur.files.write import write_picture
from istadeblur.imaging.units import srgb_to_light

Voxel = tuple[float, float, float]  # z, y and x in micrometres; 0 where it is not known
NO_VOXEL: Voxel = (0, 0, 0)
_LARGEST_UNIT = 1000  # micrometres; centimetres and inches are a printer's, not a lens's
_MOST_CHANNELS = 8  # programs that are not told a stack's axes call its slices channels


def voxel_of(picture: Picture, given: tuple[float, ...] | None = None) -> Voxel:
    """The last two or all three may be `given` instead."""
    metadata = picture.metadata
    unit = microns(metadata.unit) * (microns(metadata.unit) <= _LARGEST_UNIT)
    y, x = metadata.pixel_size or (0, 0)
    stated = (metadata.slice_spacing or 0) * unit, y * unit, x * unit
    z, y, x = (*stated[: 3 - len(given)], *given) if given else stated
    return z, y, x


def read_psfs(path: Path) -> tuple[Array, Voxel]:
    """(channels, *space) in 2-D or 3-D: finite float64, neither normalised nor trimmed."""
    with reading(path):
        is_table = format_of(path) in (None, NPY)
    if is_table:
        weights, voxel = np.atleast_2d(read_array(path, MAX_PSF_PIXELS))[None], NO_VOXEL
    else:
        weights, voxel = _read_picture(path)
    if weights.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; a PSF is an intensity, so save abs()**2.")
    planes = [n for n in weights.shape[1:-2] if n > 1]
    if len(planes) > 1:
        raise InputError(
            f"{path} has {len(planes) + 2} dimensions; save one 2-D or 3-D PSF, or a TIFF that "
            "names its channel axis."
        )
    return weights.reshape(len(weights), *planes, *weights.shape[-2:]), voxel


def _read_picture(path: Path) -> tuple[Array, Voxel]:
    if (pixels := read_header(path).pixels) > MAX_PSF_PIXELS:
        raise InputError(f"{path} has {pixels:,} pixels; crop a PSF to at most {MAX_PSF_PIXELS:,}.")
    picture = read_picture(path, series="0")
    stored = picture.pixels[...]
    # Colour, on a ground that is not black: a light's trail, cut from a photo with a tone curve.
    is_photo = stored.dtype == np.uint8 and np.ptp(stored, -1).any() and np.median(stored) > 0
    is_photo = is_photo and (picture.alpha is None or picture.alpha[...].all())
    weights: Array = (srgb_to_light(stored / 255) if is_photo else stored).mean(-1, np.float64)
    if picture.alpha is not None:  # a shape painted on a transparent layer
        weights *= picture.alpha[...] / opaque(picture.alpha.dtype)
    check_finite(path, weights)
    if "C" not in picture.axes or (picture.axes == "C" and len(weights) > _MOST_CHANNELS):
        return weights[None], voxel_of(picture)
    return np.moveaxis(weights, picture.axes.index("C"), 0), voxel_of(picture)


def check_psf_suffix(path: Path) -> None:
    kind = format_for(path)
    is_exact = kind and kind.writer and "f8" in kind.writer.dtypes
    if not (is_exact or kind is PNG or path.suffix.lower() in (*ARRAY_SUFFIXES, field_file.SUFFIX)):
        raise UsageError(
            f"cannot save a PSF as {path}: end its name with .csv, .txt, .npy, .tif, .fits, .png "
            "or, for a field, .npz."
        )


def write_psfs(path: Path, channels: list[Array], voxel: Voxel = NO_VOXEL) -> list[str]:
    """Save float64 weights exactly; in a PNG, as 16 bits with the peak at white.

    Only a TIFF holds the voxel size and several channels. Returns a warning if some are left out.
    """
    check_psf_suffix(path)
    weights, axes, metadata = channels[0], "Z" * (channels[0].ndim - 2), Metadata()
    differ = not all(np.array_equal(weights, other) for other in channels)
    if format_for(path) is TIFF:
        if all(voxel[1:]):
            spacing = voxel[0] if axes and voxel[0] else None
            metadata = Metadata(pixel_size=voxel[1:], slice_spacing=spacing, unit="um")
        if differ:
            weights, axes = _stacked(channels), "C" + axes
    if format_for(path) is PNG:
        weights = quantise(weights * (65535 / weights.max()), np.dtype(np.uint16))
    if path.suffix.lower() == field_file.SUFFIX:
        if axes:
            raise UsageError(f"An .npz holds only 2-D PSFs; save {path.with_suffix('.tif')}.")
        field_file.write_field(path, field_file.StoredField(weights[None, None]))
    elif path.suffix.lower() in ARRAY_SUFFIXES:
        write_array(path, weights)
    else:
        write_picture(path, Picture(weights[..., None], axes, metadata=metadata))
    if differ and "C" not in axes:
        return [f"{path} holds the first channel's PSF only; a .tif would hold each channel's own."]
    return []


def _stacked(channels: list[Array]) -> Array:
    """With their centres in one place."""
    shape = np.max([each.shape for each in channels], 0)
    stack = np.zeros((len(channels), *shape))
    for room, each in zip(stack, channels, strict=True):
        start = shape // 2 - np.array(each.shape) // 2
        room[tuple(map(slice, start, start + each.shape))] = each
    return stack
