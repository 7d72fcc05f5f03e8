"""What the samples of a TIFF mean: which are planes, colours or alpha, and how bright."""

import math
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPageSeries

from istadeblur.arrays import Array, Shape
from istadeblur.files.photo import xmp
from istadeblur.files.photo.colour import cmyk_to_rgb, lab_to_rgb
from istadeblur.files.picture import Header
from istadeblur.files.samples import convert_alpha, stretch, unpremultiply

GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK, PHOTOMETRIC.PALETTE)
LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
CFA_TAGS = (33421, 33422)  # the size and the colours of a filter pattern


class Layout:
    """Describes one series of pages."""

    def __init__(self, tiff: TiffFile, series: TiffPageSeries) -> None:
        self.series = series
        self.page = page = self.series.keyframe
        self.dtype = np.dtype(self.series.dtype)
        self.xmp = page.tags["XMP"].astuple()[3] if "XMP" in page.tags else None
        self.orientation = page.tags.valueof("Orientation") or xmp.orientation(self.xmp or b"") or 1
        separate, self.depth, self.height, self.width, contiguous = page.shaped
        self.is_planar = separate > 1
        self.stored = separate * contiguous  # samples to a pixel
        self.count = self.series.size // (self.stored * self.height * self.width)  # of planes

        self.photometric = page.photometric
        is_unstated = "PhotometricInterpretation" not in page.tags and page.bitspersample != 1
        # A microscope's colour table is for display only.
        is_microscopy = tiff.is_imagej or tiff.pages.first.is_ome or tiff.is_lsm
        if is_unstated or (is_microscopy and page.photometric == PHOTOMETRIC.PALETTE):
            self.photometric = PHOTOMETRIC.RGB if self.stored > 2 else PHOTOMETRIC.MINISBLACK

        is_grey = self.photometric in GREY or self.stored < 3
        is_cmyk = self.photometric == PHOTOMETRIC.SEPARATED and self.stored > 3
        self.inks = 1 if is_grey else 4 if is_cmyk else 3  # stored samples that give the colour
        self.colours = 1 if is_grey and self.photometric != PHOTOMETRIC.PALETTE else 3
        extras = self.stored - self.inks
        # Further grey samples are the bands of a multispectral picture, unless one is alpha.
        kind = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
        self.has_alpha = kind != EXTRASAMPLE.UNSPECIFIED and (
            extras == 1 if self.colours == 1 else extras > 0
        )
        self.is_premultiplied = self.has_alpha and kind == EXTRASAMPLE.ASSOCALPHA
        self.channels = self.stored if self.colours == 1 and not self.has_alpha else 1
        self.dropped = extras - self.has_alpha if self.colours == 3 else 0
        self.axes, self.planes = self._plane_axes()

    def _plane_axes(self) -> tuple[str, Shape]:
        pairs = zip(self.series.axes, self.series.shape, strict=True)
        named = [(axis, length) for axis, length in pairs if axis not in "YXS" and length > 1]
        if math.prod(length for _, length in named) != self.count:
            named = [("Q", self.count)] if self.count > 1 else []
        if self.channels > 1:
            named.append(("C", self.channels))
        return "".join(axis for axis, _ in named), tuple(length for _, length in named)

    @property
    def header(self) -> Header:
        dtype = self.intensities(np.zeros((1, 1, self.stored), self.dtype)).dtype
        samples = self.colours + self.has_alpha
        return Header(math.prod(self.planes), self.height, self.width, samples, dtype)

    @property
    def nodata(self) -> float | None:
        """GDAL's tag, as the intensity that such a sample becomes."""
        try:
            stated = float(self.page.tags.valueof("GDAL_NODATA", "").replace(",", "."))
            sample = self.dtype.type(stated)
        except (AttributeError, OverflowError, ValueError):
            return None
        values = self.intensities(np.full((1, 1, self.stored), sample))[0, 0, : self.colours]
        if self.dtype.kind != "f" and (sample != stated or np.ptp(values)):
            return None  # no sample can have it, or it is one colour of a palette
        return float(values[0])

    @property
    def mosaic_side(self) -> int:
        if self.stored > 1 or not any(code in self.page.tags for code in CFA_TAGS):
            return 0
        return int(np.max(self.page.tags.valueof(CFA_TAGS[0], 2)))

    @property
    def has_gaps(self) -> bool:
        """OME may describe planes that were never recorded."""
        return self.series.kind == "ome" and None in self.series

    @property
    def needs_libtiff(self) -> bool:
        """tifffile leaves YCbCr to the image codecs, and knows little of the old JPEG scheme."""
        compression = self.page.compression
        is_ycbcr = self.photometric == PHOTOMETRIC.YCBCR and self.inks == 3
        is_converted = compression in TIFF.IMAGE_COMPRESSIONS and not self.is_planar
        is_known = compression in TIFF.DECOMPRESSORS and compression != COMPRESSION.OJPEG
        return not is_known or (is_ycbcr and not is_converted)

    @property
    def is_plain(self) -> bool:
        """Whether the stored samples already are the picture's pixels."""
        return bool(
            self.stored == self.colours == self.inks
            and not self.is_planar
            and self.photometric not in (PHOTOMETRIC.MINISWHITE, *LAB)
            and self.page.bitspersample == 8 * self.dtype.itemsize
            and self.orientation == 1
        )

    def intensities(self, stored: Array) -> Array:
        """Turn (y, X, stored samples) into grey or RGB on the full range, then any alpha."""
        values, bits = stored[..., : self.stored - self.dropped], self.page.bitspersample
        if stored.dtype.kind in "bu" and isinstance(bits, int):
            values = stretch(values, 2**bits - 1)
        if self.is_premultiplied:
            values = unpremultiply(values)
        colour, alpha = np.split(values, [values.shape[-1] - self.has_alpha], axis=-1)
        if self.photometric == PHOTOMETRIC.PALETTE:
            colour = _palette(self.page.colormap).take(stored[..., 0], axis=0, mode="clip")
        elif self.inks == 4:
            colour = cmyk_to_rgb(colour, self.page.iccprofile)
        elif self.photometric in LAB and self.inks == 3:
            colour = lab_to_rgb(colour, signed=self.photometric == PHOTOMETRIC.CIELAB)
        elif self.photometric == PHOTOMETRIC.MINISWHITE:
            colour = 1 - colour if colour.dtype.kind == "f" else ~colour
        return np.dstack([colour, convert_alpha(alpha, colour.dtype)]) if alpha.size else colour


def _palette(colormap: Any) -> Array:
    """A colour table has 16 bits, but most hold 8-bit colours, in either byte or in both."""
    table: Array = np.asarray(colormap).T
    high, low = np.divmod(table, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or np.array_equal(high, low) else table
