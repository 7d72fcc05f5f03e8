"""What a TIFF says besides its pixels: resolution, profile, and ImageJ's or OME's description."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, RESUNIT, TiffFile, TiffTag

from istadeblur.files.colour import profile_for
from istadeblur.files.ome import with_ome
from istadeblur.files.picture import Metadata
from istadeblur.files.samples import positive_pair
from istadeblur.files.tiff_layout import Layout
from istadeblur.files.units import microns

UNITS_PER_INCH: dict[int, float] = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}
# tifffile writes these anew from the array.
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order")
GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
EXIF_TAGS = ("ExifTag", "GPSTag", "Make", "Model", "DateTime", "Artist", "Copyright", "XMP")


def read_metadata(path: Path, tiff: TiffFile, layout: Layout) -> Metadata:
    page = layout.page
    x, y = page.resolution if "XResolution" in page.tags else (0, 0)
    dots = UNITS_PER_INCH.get(page.resolutionunit, 0)
    pixel_size = positive_pair(1 / y, 1 / x) if x and y else None
    metadata = Metadata(
        dtype=layout.dtype,
        icc=profile_for(page.iccprofile, layout.colours),
        dpi=positive_pair(y * dots, x * dots),
        dpi_in_cm=page.resolutionunit == RESUNIT.CENTIMETER,
        geotiff=tuple(_as_written(tag) for tag in page.tags if tag.code in GEOTIFF_TAGS),
        tiff_compressed=page.compression != COMPRESSION.NONE,
    )
    if any(name in page.tags for name in EXIF_TAGS):
        from istadeblur.files import exif, tiff_exif

        xmp = page.tags["XMP"].astuple()[3] if "XMP" in page.tags else None
        metadata = replace(metadata, exif=tiff_exif.read_exif(path), xmp=exif.upright_xmp(xmp))

    if tiff.pages.first.is_ome:
        return with_ome(metadata, tiff.pages.first.description)
    if tiff.is_imagej:
        described = dict(tiff.imagej_metadata or {})
        metadata = _with_scale(metadata, pixel_size, described)
        kept = {key: value for key, value in described.items() if key not in IMAGEJ_LAYOUT}
        return replace(metadata, imagej=kept, imagej_colormap=page.colormap)
    if tiff.is_shaped and (shaped := tiff.shaped_metadata):
        metadata = _with_scale(metadata, pixel_size, dict(shaped[0]))
    comment = None if page.description == page.shaped_description else page.description.encode()
    is_in_dots = metadata.dpi and not metadata.unit
    return replace(metadata, pixel_size=None if is_in_dots else pixel_size, comment=comment or None)


def _as_written(tag: TiffTag) -> tuple[Any, ...]:
    value = tag.value.encode() if isinstance(tag.value, str) else np.ravel(tag.value).tolist()
    return tag.code, tag.dtype, len(value), value, True


def _with_scale(
    metadata: Metadata, pixel_size: tuple[float, float] | None, described: dict[str, Any]
) -> Metadata:
    """Take the unit and the slice spacing out of an ImageJ-style description."""
    unit, spacing = str(described.pop("unit", "")), described.pop("spacing", None)
    z_microns, xy_microns = microns(str(described.get("zunit"))), microns(unit)
    if not isinstance(spacing, int | float) or not spacing:
        spacing = None
    elif z_microns and xy_microns:
        spacing *= z_microns / xy_microns
        del described["zunit"]
    spacing = spacing and abs(spacing)
    return replace(metadata, pixel_size=pixel_size, slice_spacing=spacing, unit=unit)
