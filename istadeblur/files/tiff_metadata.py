"""What a TIFF says besides its pixels: resolution, profile, and ImageJ's or OME's description."""

from dataclasses import replace
from typing import Any

from tifffile import COMPRESSION, RESUNIT, TiffFile

from istadeblur.files.colour import profile_for
from istadeblur.files.picture import Metadata
from istadeblur.files.samples import positive_pair

UNITS_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}
MICRONS = {"Å": 1e-4, "nm": 1e-3, "µm": 1, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25400}
UNIT_SPELLINGS = dict.fromkeys(("um", "μm", "micron", "microns", r"\u00B5m"), "µm") | {"inch": "in"}
# tifffile writes these anew from the array.
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")


def microns(unit: str) -> float | None:
    return MICRONS.get(UNIT_SPELLINGS.get(unit, unit))


def read_metadata(tiff: TiffFile, page: Any, colours: int) -> Metadata:
    metadata = Metadata(
        format="TIFF",
        icc=profile_for(page.iccprofile, colours),
        tiff_compressed=page.compression != COMPRESSION.NONE,
    )
    x, y = page.resolution if "XResolution" in page.tags else (0, 0)
    resolution = positive_pair(y, x)
    if resolution and page.resolutionunit in UNITS_PER_INCH:
        scale = UNITS_PER_INCH[page.resolutionunit]
        metadata = replace(metadata, dpi=(y * scale, x * scale))
    pixel_size = resolution and (1 / y, 1 / x)

    if tiff.is_ome:
        metadata = _with_ome(metadata, tiff.ome_metadata or "")
    elif tiff.is_imagej:
        described = dict(tiff.imagej_metadata or {})
        metadata = _with_scale(metadata, pixel_size, described)
        kept = {key: value for key, value in described.items() if key not in IMAGEJ_LAYOUT}
        metadata = replace(metadata, imagej=kept)
    elif tiff.is_shaped and (shaped := tiff.shaped_metadata) and "unit" in shaped[0]:
        metadata = _with_scale(metadata, pixel_size, dict(shaped[0]))
    else:
        comment = None if page.is_shaped else page.description.encode() or None
        metadata = replace(
            metadata, pixel_size=None if metadata.dpi else pixel_size, comment=comment
        )
    if xmp := page.tags.valueof("XMP"):
        from istadeblur.files.exif import upright_xmp

        metadata = replace(
            metadata, xmp=upright_xmp(xmp.encode() if isinstance(xmp, str) else bytes(xmp))
        )
    return metadata


def _with_scale(
    metadata: Metadata, pixel_size: tuple[float, float] | None, described: dict[str, Any]
) -> Metadata:
    """Take the unit and the slice spacing out of an ImageJ-style description."""
    unit, spacing = str(described.pop("unit", "")), described.pop("spacing", None)
    z_microns, xy_microns = microns(described.get("zunit", "")), microns(unit)
    if not isinstance(spacing, int | float) or not spacing:
        spacing = None
    elif z_microns and xy_microns:
        spacing *= z_microns / xy_microns
        del described["zunit"]
    spacing = spacing and abs(spacing)
    return replace(metadata, pixel_size=pixel_size, slice_spacing=spacing, unit=unit)


def _with_ome(metadata: Metadata, xml: str) -> Metadata:
    from xml.etree import ElementTree

    try:
        image = ElementTree.fromstring(xml).find("{*}Image")
    except ElementTree.ParseError:
        return metadata
    if image is None or (pixels := image.find("{*}Pixels")) is None:
        return metadata
    z, y, x = (
        float(pixels.get(f"PhysicalSize{axis}", 0))
        * (microns(pixels.get(f"PhysicalSize{axis}Unit", "µm")) or 0)
        for axis in "ZYX"
    )
    kept: dict[str, Any] = {
        "Name": image.get("Name"),
        "AcquisitionDate": image.findtext("{*}AcquisitionDate"),
        "Description": image.findtext("{*}Description"),
        "TimeIncrement": pixels.get("TimeIncrement"),
        "TimeIncrementUnit": pixels.get("TimeIncrementUnit"),
        "Channel": [channel.attrib for channel in pixels.iterfind("{*}Channel")],
    }
    return replace(
        metadata,
        ome={key: value for key, value in kept.items() if value},
        pixel_size=positive_pair(y, x),
        slice_spacing=z if z > 0 else None,
        unit="µm",
    )
