"""Write a TIFF band by band, as ImageJ, OME or a plain one, whichever keeps the most."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import TiffWriter

from istadeblur.arrays import Array
from istadeblur.files.ome import describe
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.samples import interleaved_bands, interleaved_shape

CLASSIC_BYTES = 2**32 - 2**28  # what 32-bit offsets reach, less room for the tags
STRIP_BYTES = 2**18
XMP_TAG = 700
OME_DTYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8")
IMAGEJ_DTYPES = ("u1", "u2", "i2", "f4")
IMAGEJ_LEVELS = ("min", "max", "Ranges", "cf", "c0", "c1")  # display range and calibration
IMAGEJ_PLACES = ("ROI", "Overlays", "xorigin", "yorigin")


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    header, metadata = picture.header, picture.metadata
    # Noise can grow under compression, and every page has its own tags.
    is_big = header.nbytes * 1.01 + header.planes * 512 > CLASSIC_BYTES
    flavour = _flavour(picture, is_big=is_big, ome=".ome." in name)
    options: dict[str, Any] = {
        "shape": interleaved_shape(picture),
        "dtype": header.dtype,
        "photometric": "rgb" if header.samples > 2 else "minisblack",
        "planarconfig": "contig" if header.samples > 1 else None,
        "extrasamples": None if picture.alpha is None else ["unassalpha"],
        "rowsperstrip": max(STRIP_BYTES // header.row_bytes, 1),
        "iccprofile": metadata.icc,
        "software": "istadeblur",
        "extratags": list(_extra_tags(metadata, is_big=is_big)),
        **_resolution(metadata, flavour),
        **{"imagej": _imagej, "ome": _ome, "plain": _plain}[flavour](picture),
    }
    data: Iterator[bytes] = (band.tobytes() for band in interleaved_bands(picture))
    if metadata.tiff_compressed:
        differenced = header.dtype.kind in "ui" and header.dtype.itemsize < 8
        options |= {"compression": "zlib", "predictor": differenced}
        data = _compressed_strips(picture, differenced, jobs)
    with TiffWriter(file, bigtiff=is_big, imagej=flavour == "imagej", ome=False) as tiff:
        tiff.write(data, **options)
    if metadata.exif:
        from istadeblur.files.tiff_exif import append_directories

        append_directories(file, metadata.exif)


def _flavour(picture: Picture, *, is_big: bool, ome: bool) -> str:
    """The input's own where it still fits. Named axes or a voxel size need one of the two."""
    metadata, header, axes = picture.metadata, picture.header, picture.axes
    code = header.dtype.str[1:]
    fits_imagej = (
        re.fullmatch("T?Z?C?", axes)
        and not is_big
        and picture.alpha is None
        and code in (IMAGEJ_DTYPES if header.samples == 1 else ("u1",))
    )
    fits_ome = set(axes) <= set("TZC") and len(set(axes)) == len(axes) and code in OME_DTYPES
    if fits_ome and (ome or metadata.ome is not None):
        return "ome"
    if axes or metadata.imagej is not None:
        return "imagej" if fits_imagej else "ome" if fits_ome else "plain"
    return "plain"


def _extra_tags(metadata: Metadata, *, is_big: bool) -> Iterator[tuple[Any, ...]]:
    if metadata.xmp:
        yield XMP_TAG, "B", len(metadata.xmp), metadata.xmp, True
    if not metadata.is_resampled:
        yield from metadata.geotiff
    if metadata.exif:
        from istadeblur.files.tiff_exif import exif_tags

        yield from exif_tags(metadata.exif, is_big=is_big)


def _resolution(metadata: Metadata, flavour: str) -> dict[str, Any]:
    # Only OME states the pixel size apart from the resolution tags.
    leaves_ome = metadata.ome is not None and flavour != "ome"
    if metadata.pixel_size and (leaves_ome or not metadata.dpi):
        y, x = (1 / size for size in metadata.pixel_size)
        unit = "none"
    elif metadata.dpi:
        y, x = (dpi / 2.54 if metadata.dpi_in_cm else dpi for dpi in metadata.dpi)
        unit = "centimeter" if metadata.dpi_in_cm else "inch"
    else:
        return {}
    return {"resolution": (x, y), "resolutionunit": unit} if max(x, y) < 2**32 else {}


def _all_axes(picture: Picture) -> dict[str, Any]:
    return {"axes": picture.axes + ("YXS" if picture.header.samples > 1 else "YX")}


def _scale(metadata: Metadata) -> dict[str, Any]:
    scale = {"unit": metadata.unit, "spacing": metadata.slice_spacing}
    return {key: value for key, value in scale.items() if value}


def _plain(picture: Picture) -> dict[str, Any]:
    scale = _scale(picture.metadata)
    described = scale | _all_axes(picture) if scale or picture.axes else None
    return {"metadata": described, "description": picture.metadata.comment}


def _imagej(picture: Picture) -> dict[str, Any]:
    def in_ascii(text: str) -> str:
        return re.sub(r"[^\0-\x7f]", lambda letter: f"\\u{ord(letter[0]):04X}", text)

    metadata, dtype = picture.metadata, picture.pixels.dtype
    is_rescaled = dtype.kind != "f" and dtype != metadata.dtype
    stale = IMAGEJ_LEVELS * is_rescaled + IMAGEJ_PLACES * metadata.is_resampled
    # Text goes into the description, which is ASCII; only Info goes into a binary tag.
    described = {
        key: in_ascii(value) if isinstance(value, str) and key != "Info" else value
        for key, value in ((metadata.imagej or {}) | _scale(metadata)).items()
        if key not in stale and key.isascii()
    }
    colormap = metadata.imagej_colormap
    fits = colormap is not None and colormap.shape == (3, 256) and dtype != np.int16
    return {"metadata": described | _all_axes(picture), "colormap": colormap if fits else None}


def _ome(picture: Picture) -> dict[str, Any]:
    return {"metadata": None, "description": describe(picture)}


def _compressed_strips(picture: Picture, differenced: bool, jobs: int) -> Iterator[bytes]:
    """Deflate, on all cores. Left to compress by itself, tifffile would want whole planes."""

    def compress(strip: Array) -> bytes:
        if differenced:
            strip = np.diff(strip, axis=1, prepend=strip.dtype.type(0))
        return bytes(imagecodecs.deflate_encode(strip.tobytes(), level=1))

    strips = interleaved_bands(picture, STRIP_BYTES)
    with ThreadPoolExecutor(jobs) as pool:
        while batch := list(islice(strips, 8 * jobs)):
            yield from pool.map(compress, batch)
