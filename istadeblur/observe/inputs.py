"""What the user gave, as a path or an array -> an observation."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from istadeblur.arrays import Shape
from istadeblur.errors import InputError
from istadeblur.files.picture import Picture
from istadeblur.files.tables.psf_file import voxel_of
from istadeblur.observe.mask import marked, painted
from istadeblur.observe.observation import Layer, Observation
from istadeblur.settings import STARTS
from istadeblur.settings.request import Request
from istadeblur.storage import full_of, glimpse

Loader = Callable[[Any], Picture]  # for a mask, a start or a reference


def with_axes(picture: Picture, axes: str | None) -> Picture:
    """Name the planes as --axes says. A file that took three planes for colours is mended."""
    if axes is None:
        return picture
    planes, pixels = axes[: axes.index("Y")], picture.pixels
    if len(planes) == len(picture.axes) + 1 and pixels.shape[-1] == 3 and "S" not in axes:
        samples = pixels[...]
        if picture.alpha is not None:
            samples = np.concatenate([samples, picture.alpha[...][..., None]], -1)
        return replace(
            picture, pixels=np.moveaxis(samples, -1, -3)[..., None], axes=planes, alpha=None
        )
    if len(planes) != len(picture.axes):
        sizes = " x ".join(map(str, pixels.shape[:-1]))
        raise InputError(
            f"--axes {axes} does not fit a picture of {sizes}; give a letter for each."
        )
    return replace(picture, axes=planes)


def cropped(picture: Picture, crop: tuple[int, int, int, int] | None, factor: int = 1) -> Picture:
    if crop is None:
        return picture
    x, y, width, height = (side * factor for side in crop)
    rows, columns = picture.pixels.shape[-3:-1]
    if x + width > columns or y + height > rows:
        raise InputError(
            f"--crop {','.join(map(str, crop))} reaches past the picture's {columns} x {rows}."
        )
    window = slice(y, y + height), slice(x, x + width)
    alpha = None if picture.alpha is None else picture.alpha[..., *window]
    return replace(picture.resampled((y, x)), pixels=picture.pixels[..., *window, :], alpha=alpha)


def make_observation(whole: Picture, request: Request, load: Loader) -> tuple[Picture, Observation]:
    """The picture as cropped, and its observation."""
    region, init = request.region, request.solving.init
    picture = cropped(whole, region.crop)
    image = Layer(picture.pixels, full_of(picture))
    (left, top, *_), (height, width) = region.crop or (0, 0), whole.pixels.shape[-3:-1]

    def companion(flag: str, value: Any, factor: int) -> Picture:
        other = load(value)
        *planes, height, width, colours = whole.pixels.shape
        expected = (*planes, height * factor, width * factor)
        found = other.pixels.shape
        if found[:-1] not in (expected, expected[-2:]) or (
            flag not in ("--mask", "--region") and found[-1] != colours
        ):
            name = os.fspath(value) if isinstance(value, str | os.PathLike) else "array"
            raise InputError(
                f"{flag} {name} is {_size(found)}, but it must be {_size((*expected, colours))}."
            )
        return cropped(other, region.crop, factor)

    mask = None if region.mask is None else companion("--mask", region.mask, 1)
    is_word = isinstance(init, str) and init in STARTS
    start = None if is_word or init is None else companion("--init", init, request.factor)
    truth = (
        None
        if region.reference is None
        else companion("--reference", region.reference, request.factor)
    )
    reference = _in_units_of(truth, image) if truth else None
    marks = [
        (each[0] - left, each[1] - top, *each[2:])
        if isinstance(each, tuple)
        else painted(companion("--region", each, 1))
        for each in region.region or ()
    ]
    voxel = voxel_of(picture, request.blur.voxel_size)
    # Whoever names a blur, a problem or a part of the picture means it to be restored.
    is_meant = request.is_pinned or region.region or region.channels or request.blur.field
    is_meant = is_meant or request.blur.of_lens() or getattr(request.psf, "family", "") != "auto"
    return picture, Observation(
        image,
        picture.axes,
        picture.alpha,
        Layer(marked(mask)) if mask else None,
        voxel if all(voxel) and request.blur.voxel_size else picture.voxel_size,
        _in_units_of(start, image) if start else None,
        reference,
        _peak(reference) if reference else 1.0,
        picture.nodata,
        voxel,
        is_raw=picture.is_raw,
        restored_by="" if is_meant else picture.deconvolved_by,
        glints=request.model.glints,
        corner=(top, left),
        uncut=(height, width) if region.crop else None,
        regions=tuple(marks),
        rows_run_upward=picture.metadata.rows_run_upward,
        optics=picture.optics,
        is_from_telescope=picture.metadata.fits is not None,
        is_radio=b"/BEAM" in (picture.metadata.fits or b"").upper(),
    )


def _size(shape: Shape) -> str:
    *planes, height, width, colours = shape
    return " x ".join(map(str, [width, height, *planes])) + (" in colour" if colours == 3 else "")


def _in_units_of(other: Picture, image: Layer) -> Layer:
    """One of the two may hold counts as floats; the right scale is what makes them alike."""
    with np.errstate(all="ignore"):
        own, wanted = (
            np.mean(np.abs(np.nan_to_num(glimpse(p).astype(float), posinf=0, neginf=0)))
            for p in (other.pixels, image.pixels)
        )
        fulls = full_of(other), image.full
        mismatch = [abs(np.log(own / full * image.full / wanted)) for full in fulls]
    return Layer(other.pixels, fulls[bool(mismatch[1] + 1 < mismatch[0])])


def _peak(reference: Layer) -> float:
    """1 for a picture in 0..1, and its own range for other data."""
    values = glimpse(reference.pixels) / reference.full
    values = values[np.isfinite(values)]
    if reference.full > 1 or not values.size or 0.1 <= values.max() <= 2:
        return 1.0
    return float(np.ptp(values)) or 1.0
