"""Write a TIFF band by band, as ImageJ, OME or a plain one, whichever keeps the most."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import TiffWriter

from istadeblur.arrays import Array
from istadeblur.files.microscopy import ome_write
from istadeblur.files.microscopy.units import ratio
from istadeblur.files.photo.exif import Exif
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.samples import interleaved_bands, interleaved_shape
from istadeblur.files.tiff import geotiff
from istadeblur.files.tiff.exif import (
    append_directories,
    exif_description,
    exif_tags,
    spoilt_by_moving,
)
from istadeblur.files.tiff.metadata import IPTC, NODATA, XMP

CLASSIC_BYTES = 2**32 - 2**28  # what 32-bit offsets reach, less room for the tags
STRIP_BYTES = 2**18
OME_DTYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8")
IMAGEJ_DTYPES = ("u1", "u2", "i2", "f4")
IMAGEJ_LEVELS = ("min", "max", "Ranges", "cf", "c0", "c1")  # display range and calibration
IMAGEJ_PLACES = ("ROI", "Overlays")


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    is_big, flavour = _is_big(picture), _flavour(picture, name)
    with TiffWriter(
        file, bigtiff=is_big, byteorder="<", imagej=flavour == "imagej", ome=False
    ) as tiff:
        described = {"imagej": _imagej, "ome": _ome, "plain": _plain}[flavour](picture)
        _write_series(tiff, picture, flavour, described, jobs)
        for other in picture.others:
            described = {"metadata": None} if flavour == "ome" else _plain(other, is_alone=False)
            bare = replace(other, metadata=replace(other.metadata, exif=None))
            _write_series(tiff, bare, flavour, described, jobs)
    if picture.metadata.exif:
        append_directories(file, picture.metadata.exif)


def _write_series(
    tiff: TiffWriter, picture: Picture, flavour: str, described: dict[str, Any], jobs: int
) -> None:
    header, metadata = picture.header, picture.metadata
    options: dict[str, Any] = {
        "shape": interleaved_shape(picture),
        "dtype": header.dtype,
        "photometric": "rgb" if header.samples > 2 else "minisblack",
        "planarconfig": "contig" if header.samples > 1 else None,
        "extrasamples": None if picture.alpha is None else ["unassalpha"],
        "rowsperstrip": max(STRIP_BYTES // header.row_bytes, 1),
        "iccprofile": metadata.icc,
        "software": "istadeblur",
        "extratags": list(_extra_tags(picture)),
        **_resolution(metadata, flavour),
        **described,
    }
    data: Iterator[bytes] = (band.tobytes() for band in interleaved_bands(picture))
    if metadata.tiff_compressed:
        differenced = header.dtype.kind in "ui" and header.dtype.itemsize < 8
        options |= {"compression": "zlib", "predictor": differenced}
        data = _compressed_strips(picture, differenced, jobs)
    tiff.write(data, **options)


def leaves_out(picture: Picture, name: str) -> Iterator[str]:
    metadata, flavour = picture.metadata, _flavour(picture, name)
    yield from spoilt_by_moving(metadata.exif)
    if flavour != "plain" and _description(metadata):
        yield "comment"
    if flavour != "ome" and metadata.ome:
        yield "OME description"
    if flavour == "ome" and ome_write.loses_regions(metadata):
        yield "regions of interest"
    if flavour != "imagej" and metadata.has_imagej_settings:
        yield "ImageJ settings"
    if flavour == "imagej" and metadata.imagej:
        names = {"cf": "calibration", "ROI": "selection", "Overlays": "overlays"}
        yield from (
            f"ImageJ {names[key]}"
            for key in _stale(picture)
            if key in names.keys() & metadata.imagej
        )
    if picture.nodata and _is_rescaled(picture):
        yield "nodata value"
    if any(other.metadata.exif not in (None, metadata.exif) for other in picture.others):
        yield "EXIF of further pages"


def _is_big(picture: Picture) -> bool:
    # Noise can grow under compression, and every page has its own tags.
    headers = [part.header for part in picture.parts]
    return sum(each.nbytes * 1.01 + each.planes * 512 for each in headers) > CLASSIC_BYTES


def _is_rescaled(picture: Picture) -> bool:
    """Whether stored values no longer mean what they did."""
    return picture.pixels.dtype.kind != "f" and picture.pixels.dtype != picture.metadata.dtype


def _flavour(picture: Picture, name: str) -> str:
    """The input's own where it still fits. Named axes or a voxel size need one of the two."""
    metadata, header, axes = picture.metadata, picture.header, picture.axes
    code = header.dtype.str[1:]
    fits_imagej = (
        re.fullmatch("T?Z?C?", axes)
        and not _is_big(picture)
        and not picture.others
        and picture.alpha is None
        and code in (IMAGEJ_DTYPES if header.samples == 1 else ("u1",))
    )
    fits_ome = all(part.pixels.dtype.str[1:] in OME_DTYPES for part in picture.parts)
    fits_ome = fits_ome and ome_write.can_describe(picture)
    if fits_ome and (".ome." in name or metadata.ome is not None):
        return "ome"
    if axes or metadata.imagej is not None:
        return "imagej" if fits_imagej else "ome" if fits_ome else "plain"
    return "plain"


def _extra_tags(picture: Picture) -> Iterator[tuple[Any, ...]]:
    metadata = picture.metadata
    if metadata.xmp:
        yield XMP, "B", len(metadata.xmp), metadata.xmp, True
    if metadata.iptc:  # by custom it passes for 4-byte integers
        padded = metadata.iptc + bytes(-len(metadata.iptc) % 4)
        yield IPTC, "I", len(padded) // 4, padded, True
    yield from geotiff.moved_tags(metadata)
    if picture.nodata == 0 or (picture.nodata and not _is_rescaled(picture)):
        yield NODATA, "s", 0, f"{picture.nodata:.17g}", True
    if metadata.exif:
        yield from exif_tags(metadata.exif, is_big=_is_big(picture))


def _resolution(metadata: Metadata, flavour: str) -> dict[str, Any]:
    dpi = metadata.dpi or (Exif(metadata.exif).dpi if metadata.exif else None)
    # Only OME states the pixel size apart from the resolution tags.
    leaves_ome = metadata.ome is not None and flavour != "ome"
    if metadata.pixel_size and (leaves_ome or not metadata.dpi):
        y, x = (1 / size for size in metadata.pixel_size)
        y *= _imagej_ratio(metadata, "yunit") if flavour == "imagej" else 1
        unit = "none"
    elif dpi:
        y, x = (dots / 2.54 if metadata.dpi_in_cm else dots for dots in dpi)
        unit = "centimeter" if metadata.dpi_in_cm else "inch"
    else:
        return {}
    return {"resolution": (x, y), "resolutionunit": unit} if max(x, y) < 2**32 else {}


def _all_axes(picture: Picture) -> dict[str, Any]:
    return {"axes": picture.axes + ("YXS" if picture.header.samples > 1 else "YX")}


def _scale(metadata: Metadata) -> dict[str, Any]:
    scale = {"unit": metadata.unit, "spacing": metadata.slice_spacing}
    return {key: value for key, value in scale.items() if value}


def _plain(picture: Picture, is_alone: bool = True) -> dict[str, Any]:
    scale = _scale(picture.metadata)
    is_bare = is_alone and not (scale or picture.axes or picture.others)
    described = None if is_bare else scale | _all_axes(picture)
    return {"metadata": described, "description": _description(picture.metadata) or None}


def _description(metadata: Metadata) -> bytes:
    """A TIFF has one place for a JPEG's comment and EXIF's description."""
    return b"\n".join(
        filter(None, dict.fromkeys([exif_description(metadata.exif), metadata.comment]))
    )


def _imagej_ratio(metadata: Metadata, key: str) -> float:
    return ratio((metadata.imagej or {}).get(key), metadata.unit)


def _stale(picture: Picture) -> tuple[str, ...]:
    return IMAGEJ_LEVELS * _is_rescaled(picture) + IMAGEJ_PLACES * picture.metadata.is_resampled


def _imagej(picture: Picture) -> dict[str, Any]:
    def in_ascii(text: str) -> str:
        return re.sub(r"[^\0-\x7f]", lambda letter: f"\\u{ord(letter[0]):04X}", text)

    metadata, dtype = picture.metadata, picture.pixels.dtype
    settings, stale = (metadata.imagej or {}) | _scale(metadata), _stale(picture)
    if metadata.slice_spacing:
        settings["spacing"] = float(
            f"{metadata.slice_spacing / _imagej_ratio(metadata, 'zunit'):.15g}"
        )
    for key, start in zip(("yorigin", "xorigin"), metadata.origin, strict=True):
        if isinstance(settings.get(key), int | float):
            settings[key] = (settings[key] - start) * metadata.factor
    # Text goes into the description, which is ASCII; only Info goes into a binary tag.
    described = {
        key: in_ascii(value) if isinstance(value, str) and key != "Info" else value
        for key, value in settings.items()
        if key not in stale and key.isascii()
    }
    colormap = metadata.imagej_colormap
    fits = colormap is not None and colormap.shape == (3, 256) and dtype != np.int16
    return {"metadata": described | _all_axes(picture), "colormap": colormap if fits else None}


def _ome(picture: Picture) -> dict[str, Any]:
    return {"metadata": None, "description": ome_write.describe(picture)}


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
