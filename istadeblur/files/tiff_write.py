"""Write a TIFF band by band, as ImageJ, OME or a plain one, whichever keeps the most."""

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from tifffile import TiffWriter

from istadeblur.arrays import Array
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.samples import interleaved_bands
from istadeblur.files.tiff_metadata import microns

CLASSIC_BYTES = 2**32 - 2**28  # what 32-bit offsets reach, less room for the tags
STRIP_BYTES = 2**18
XMP_TAG = 700
OME_DTYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8")
IMAGEJ_DTYPES = ("u1", "u2", "i2", "f4")


def write(file: BinaryIO, picture: Picture, jobs: int, *, ome: bool = False) -> None:
    header, metadata = picture.header, picture.metadata
    has_samples = header.samples > 1
    # Noise can grow under compression, and every page has its own tags.
    is_big = header.nbytes * 1.01 + header.planes * 512 > CLASSIC_BYTES
    flavour = _flavour(picture, is_big=is_big, ome=ome)
    described = {"imagej": _imagej, "ome": _ome, "plain": _plain}[flavour](picture)
    options: dict[str, Any] = {
        "shape": picture.pixels.shape[:-1] + (header.samples,) * has_samples,
        "dtype": header.dtype,
        "photometric": "rgb" if header.samples > 2 else "minisblack",
        "planarconfig": "contig" if has_samples else None,
        "extrasamples": None if picture.alpha is None else ["unassalpha"],
        "iccprofile": metadata.icc,
        "description": metadata.comment if flavour == "plain" else None,
        "metadata": described | {"axes": picture.axes + "YX" + "S" * has_samples},
        "extratags": [(XMP_TAG, "B", len(metadata.xmp), metadata.xmp, True)]
        if metadata.xmp
        else [],
        "rowsperstrip": max(STRIP_BYTES // header.row_bytes, 1),
        **_resolution(metadata),
    }
    data: Iterator[bytes] = (band.tobytes() for band in interleaved_bands(picture))
    if metadata.tiff_compressed:
        differenced = header.dtype.kind in "ui" and header.dtype.itemsize < 8
        options |= {"compression": "zlib", "predictor": differenced}
        data = _compressed_strips(picture, differenced, jobs)
    with TiffWriter(file, bigtiff=is_big, imagej=flavour == "imagej", ome=flavour == "ome") as tiff:
        tiff.write(data, **options)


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


def _resolution(metadata: Metadata) -> dict[str, Any]:
    if metadata.pixel_size and (metadata.ome is None or not metadata.dpi):
        y, x = metadata.pixel_size
        return {"resolution": (1 / x, 1 / y), "resolutionunit": "none"}
    if metadata.dpi:
        return {"resolution": metadata.dpi[::-1], "resolutionunit": "inch"}
    return {}


def _plain(picture: Picture) -> dict[str, Any]:
    metadata = picture.metadata
    scale = {"unit": metadata.unit, "spacing": metadata.slice_spacing}
    return {key: value for key, value in scale.items() if value}


def _imagej(picture: Picture) -> dict[str, Any]:
    def in_ascii(text: str) -> str:
        return re.sub(r"[^\0-\x7f]", lambda letter: f"\\u{ord(letter[0]):04X}", text)

    described = (picture.metadata.imagej or {}) | _plain(picture)
    # Keys in lower case go into the description, which is ASCII; the rest into a binary tag.
    return {
        key: in_ascii(value) if key.islower() and isinstance(value, str) else value
        for key, value in described.items()
    }


def _ome(picture: Picture) -> dict[str, Any]:
    metadata = picture.metadata
    described = dict(metadata.ome or {})
    channels = dict(zip(picture.axes, picture.pixels.shape, strict=False)).get("C", 1)
    if len(described.get("Channel", ())) != channels:
        described.pop("Channel", None)
    if scale := microns(metadata.unit):
        sizes = (metadata.slice_spacing, *(metadata.pixel_size or (None, None)))
        described |= {f"PhysicalSize{a}": n * scale for a, n in zip("ZYX", sizes, strict=True) if n}
    return described


def _compressed_strips(picture: Picture, differenced: bool, jobs: int) -> Iterator[bytes]:
    """Deflate, on all cores. Left to compress by itself, tifffile would want whole planes."""
    from concurrent.futures import ThreadPoolExecutor
    from itertools import islice

    import imagecodecs

    def compress(strip: Array) -> bytes:
        if differenced:
            strip = np.diff(strip, axis=1, prepend=strip.dtype.type(0))
        return bytes(imagecodecs.deflate_encode(strip.tobytes(), level=1))

    strips = interleaved_bands(picture, STRIP_BYTES)
    with ThreadPoolExecutor(jobs) as pool:
        while batch := list(islice(strips, 8 * jobs)):
            yield from pool.map(compress, batch)
