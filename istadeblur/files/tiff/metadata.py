"""What a TIFF says besides its pixels: resolution, profile, and ImageJ's or OME's description."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, RESUNIT, TiffFile, TiffTag

from istadeblur.files.microscopy.ome import with_ome
from istadeblur.files.microscopy.units import ratio
from istadeblur.files.photo import photoshop
from istadeblur.files.photo.colour import profile_for
from istadeblur.files.photo.exif import UNITS_PER_INCH
from istadeblur.files.picture import Metadata
from istadeblur.files.samples import positive_pair
from istadeblur.files.tiff import geotiff, ifd
from istadeblur.files.tiff.exif import SHARED_TAGS, read_exif, spoilt_by_moving
from istadeblur.files.tiff.layout import Layout

XMP, IPTC, PHOTOSHOP, NODATA = 700, 33723, 34377, 42113
KEPT_TAGS = {270, XMP, IPTC, PHOTOSHOP, 34675, 50838, 50839, ifd.EXIF, ifd.GPS}
# These only tell how, and by which program, the old pixels were stored.
STORAGE_TAGS = {*range(254, 267), *range(273, 285), *range(286, 298), 305, 317, *range(320, 348)}
STORAGE_TAGS |= {*range(512, 533), *range(32995, 32999)}
# tifffile writes these anew from the array.
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order")
SHAPED_LAYOUT = ("shape", "axes", "truncated", "unit", "spacing")


def read_metadata(file: BinaryIO, tiff: TiffFile, layout: Layout, ome: str | None) -> Metadata:
    page, directories = layout.page, ifd.Directories(file)
    directories.first = page.offset  # a thumbnail may come before it
    entries = directories.entries(page.offset)
    iptc, resources = (
        directories.read(entries[tag].value) if tag in entries else b"" for tag in (IPTC, PHOTOSHOP)
    )
    x, y = page.resolution if "XResolution" in page.tags else (0, 0)
    dots = UNITS_PER_INCH.get(page.resolutionunit, 0)
    pixel_size = positive_pair(1 / y, 1 / x) if x and y else None
    metadata = Metadata(
        dtype=layout.dtype,
        icc=profile_for(page.iccprofile, layout.colours),
        exif=read_exif(directories),
        xmp=layout.xmp,
        iptc=iptc or None,
        dpi=positive_pair(y * dots, x * dots),
        dpi_in_cm=page.resolutionunit == RESUNIT.CENTIMETER,
        geotiff=tuple(_as_written(tag) for tag in page.tags if tag.code in geotiff.TAGS),
        tiff_compressed=page.compression != COMPRESSION.NONE,
        left_out=tuple(_left_out(layout)),
    )
    metadata = photoshop.with_resources(metadata, resources)
    metadata = metadata.leaving_out(*spoilt_by_moving(metadata.exif))

    if tiff.pages.first.is_ome:
        return with_ome(metadata, ome or tiff.pages.first.description)
    if tiff.is_imagej:
        described = tiff.imagej_metadata or {}
        kept = {key: value for key, value in described.items() if key not in IMAGEJ_LAYOUT}
        metadata = _with_scale(metadata, pixel_size, described)
        return replace(metadata, imagej=kept, imagej_colormap=page.colormap)
    if layout.series.kind == "shaped" and (described_all := tiff.shaped_metadata):
        shaped = described_all[tiff.series.index(layout.series)]
        notes = (f"note '{key}'" for key in shaped if key not in SHAPED_LAYOUT)
        metadata = _with_scale(metadata, pixel_size, shaped).leaving_out(*notes)
    comment = None if page.description == page.shaped_description else page.description.encode()
    is_in_dots = metadata.dpi and not metadata.unit
    return replace(metadata, pixel_size=None if is_in_dots else pixel_size, comment=comment or None)


def _left_out(layout: Layout) -> Iterator[str]:
    known = {*KEPT_TAGS, *STORAGE_TAGS, *SHARED_TAGS, *geotiff.TAGS}
    known |= set() if layout.nodata is None else {NODATA}
    yield from (f"tag {tag.name}" for tag in layout.page.tags if tag.code not in known)
    if len(layout.series.levels) > 1:
        yield "smaller copies"


def _as_written(tag: TiffTag) -> tuple[Any, ...]:
    value = tag.value.encode() if isinstance(tag.value, str) else np.ravel(tag.value).tolist()
    return tag.code, tag.dtype, len(value), value, True


def _with_scale(
    metadata: Metadata, pixel_size: tuple[float, float] | None, described: dict[str, Any]
) -> Metadata:
    """From an ImageJ-style description, in which y and z may have units of their own."""
    unit, spacing = str(described.get("unit", "")), described.get("spacing")
    spacing = (
        abs(spacing) * ratio(described.get("zunit"), unit)
        if isinstance(spacing, int | float)
        else 0
    )
    if pixel_size:
        pixel_size = pixel_size[0] * ratio(described.get("yunit"), unit), pixel_size[1]
    return replace(metadata, pixel_size=pixel_size, slice_spacing=spacing or None, unit=unit)
