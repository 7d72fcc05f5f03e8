"""Read a TIFF: any layout, true intensities on the full range, in bounded memory if asked."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile

from istadeblur.arrays import Array, Pixels, Shape
from istadeblur.errors import InputError
from istadeblur.files import samples as convert
from istadeblur.files.colour import cmyk_to_rgb, lab_to_rgb
from istadeblur.files.disk import BAND_BYTES, DiskArray, bands
from istadeblur.files.picture import Header, Picture
from istadeblur.files.tiff_metadata import read_metadata

# tifffile logs these faults and carries on with the planes that it has found.
LOST_PLANES = re.compile(
    r"invalid (page )?offset|corrupted (tag list|file|IFD)|failed to reshape|is missing \d+"
)
GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK)
LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)


class Layout:
    """How the samples of a file's main series become planes, colours and alpha."""

    def __init__(self, tiff: TiffFile) -> None:
        self.series = series = next(
            (s for s in tiff.series if not s.keyframe.is_reduced), tiff.series[0]
        )
        self.page = page = series.keyframe
        self.separate, self.depth, self.height, self.width, self.contiguous = page.shaped
        self.stored = self.separate * self.contiguous
        self.dtype = np.dtype(series.dtype)
        self.orientation = page.tags.valueof("Orientation", 1)
        self.icc = page.iccprofile

        # An ImageJ colour table is for display only.
        self.is_palette = page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej
        is_grey = page.photometric in (*GREY, PHOTOMETRIC.PALETTE) or self.stored < 3
        self.is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED and self.stored >= 4
        self.inks = 1 if is_grey else 4 if self.is_cmyk else 3
        extras = page.extrasamples or (EXTRASAMPLE.UNASSALPHA,) * (self.stored - self.inks == 1)
        self.has_alpha = self.stored > self.inks and any(extras[:1])
        self.is_premultiplied = self.has_alpha and extras[0] == EXTRASAMPLE.ASSOCALPHA
        self.colours = 3 if self.is_palette or not is_grey else 1
        self.spare = self.stored - self.inks - self.has_alpha
        # Several grey samples to a pixel are the bands of a multispectral picture.
        self.channels = self.stored if self.colours == 1 and self.spare else 1
        if self.channels > 1:
            self.has_alpha, self.is_premultiplied, self.spare = False, False, 0

        self.count = series.size // (self.stored * self.height * self.width)
        self.axes, self.planes = self._plane_axes()

    def _plane_axes(self) -> tuple[str, Shape]:
        pairs = list(zip(self.series.axes, self.series.shape, strict=True))
        named = [(axis, n) for axis, n in pairs if axis not in "YXS" and n > 1]
        if math.prod(n for _, n in named) != self.count:
            named = [("Q", self.count)] * (self.count > 1)
        named += [("C", self.channels)] * (self.channels > 1)
        return "".join(axis for axis, _ in named), tuple(n for _, n in named)

    @property
    def needs_libtiff(self) -> bool:
        """tifffile converts YCbCr only inside JPEG, and lacks a few old codecs."""
        page = self.page
        is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and self.stored == 3
        is_ours = page.compression in TIFF.DECOMPRESSORS and page.compression != COMPRESSION.OJPEG
        return not is_ours or (is_ycbcr and (page.compression not in JPEG or self.separate > 1))

    @property
    def is_plain(self) -> bool:
        """Whether the stored samples already are the picture's pixels."""
        return bool(
            self.contiguous == self.stored == self.colours
            and self.page.photometric not in (PHOTOMETRIC.MINISWHITE, *LAB)
            and self.page.bitspersample == 8 * self.dtype.itemsize
            and self.orientation == 1
        )

    def intensities(self, stored: Array) -> Array:
        """Turn (y, X, stored samples) into grey or RGB on the full range, then any alpha."""
        page, bits = self.page, self.page.bitspersample
        values = stored
        if stored.dtype.kind in "bu" and isinstance(bits, int):
            values = convert.stretch(stored, 2**bits - 1)
        if self.channels == 1:
            values = values[..., : self.inks + self.has_alpha]
        if self.is_premultiplied:
            values = convert.unpremultiply(values)
        colour, alpha = np.split(values, [values.shape[-1] - self.has_alpha], axis=-1)
        if self.is_palette:
            colour = _palette(page.colormap).take(stored[..., 0], axis=0, mode="clip")
            alpha = alpha * (convert.opaque(colour.dtype) / convert.opaque(alpha.dtype))
        elif self.is_cmyk:
            colour = cmyk_to_rgb(colour, self.icc)
        elif page.photometric in LAB and self.inks == 3:
            colour = lab_to_rgb(colour, signed=page.photometric == PHOTOMETRIC.CIELAB)
        elif page.photometric == PHOTOMETRIC.MINISWHITE:
            colour = 1 - colour if colour.dtype.kind == "f" else ~colour
        return np.concatenate([colour, alpha.astype(colour.dtype)], axis=-1)

    @property
    def header(self) -> Header:
        dtype = self.intensities(np.zeros((1, 1, self.stored), self.dtype)).dtype
        samples = self.colours + self.has_alpha
        return Header(math.prod(self.planes), self.height, self.width, samples, dtype)


def _palette(colormap: Any) -> Array:
    """A colour table has 16 bits, but most hold 8-bit colours, in either byte or in both."""
    table: Array = np.asarray(colormap).T
    high, low = np.divmod(table, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or np.array_equal(high, low) else table


@contextmanager
def _open(path: Path) -> Iterator[tuple[TiffFile, Layout]]:
    thread, faults = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and (fault := LOST_PLANES.search(record.getMessage())):
            faults.append(fault[0])
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with path.open("rb") as file:
            tiff = TiffFile(file)
            if tiff.is_shaped and len(tiff.series) > 1:  # a stack that was saved page by page
                file.seek(0)
                tiff = TiffFile(file, is_shaped=False)
            if not tiff.series or faults:
                raise ValueError("planes are missing")
            layout = Layout(tiff)
            if layout.dtype.kind == "c":
                raise InputError(f"{path} holds complex numbers; save their magnitude instead.")
            if layout.page.photometric > PHOTOMETRIC.ICCLAB:
                raise InputError(f"{path} is raw or log-encoded; develop it to an RGB TIFF first.")
            yield tiff, layout
            if faults:
                raise ValueError("planes are missing")
    finally:
        logger.removeFilter(note)


def read_header(path: Path) -> Header:
    with _open(path) as (_, layout):
        return layout.header


def read(path: Path, memory: int | None = None) -> Picture:
    with _open(path) as (tiff, layout):
        _check_complete(layout)
        on_disk = memory is not None and layout.header.nbytes > memory
        metadata = read_metadata(tiff, layout.page, layout.colours)
        metadata = convert.upright_metadata(metadata, layout.orientation)
        if layout.needs_libtiff:
            from istadeblur.files import everyday

            picture = replace(everyday.read(path), axes=layout.axes, metadata=metadata)
        elif layout.is_plain:
            shape = (*layout.planes, layout.height, layout.width, layout.colours)
            picture = Picture(_stored(path, layout, shape, on_disk), layout.axes, None, metadata)
        else:
            pixels, alpha = _converted(path, layout, on_disk)
            picture = Picture(pixels, layout.axes, alpha, metadata)
        return replace(picture, warnings=tuple(_left_out(path, tiff, layout)))


def _check_complete(layout: Layout) -> None:
    series = layout.series
    if series.dataoffset is not None:
        ends = [(series.dataoffset + series.nbytes, layout.page.parent)]
    elif any(page is None for page in series):
        raise ValueError("planes are missing")
    else:
        ends = [(max(np.add(p.dataoffsets, p.databytecounts)), p.parent) for p in series if p]
    if any(end > parent.filehandle.size for end, parent in ends):
        raise ValueError("the file ends before its pixels do")


def _left_out(path: Path, tiff: TiffFile, layout: Layout) -> Iterator[str]:
    others = sum(s is not layout.series and not s.keyframe.is_reduced for s in tiff.series)
    if others:
        yield f"{path} holds {others + 1} separate pictures or stacks; only the first is used."
    if layout.spare:
        yield f"{path} has {layout.spare} more samples to a pixel than colour and alpha; dropped."


def _stored(path: Path, layout: Layout, shape: Shape, on_disk: bool) -> Pixels:
    """The series' samples in the order of the file, under any `shape` of that size."""
    series = layout.series
    if not on_disk:
        loaded: Array = series.asarray().reshape(shape)
        return loaded
    if series.dataoffset is not None:
        dtype = layout.dtype.newbyteorder(layout.page.parent.byteorder)
        return DiskArray(path.open("rb", buffering=0), shape, dtype, series.dataoffset)
    unpacked = DiskArray.temporary((len(series), *layout.page.shaped), layout.dtype)
    for index, page in enumerate(series):
        assert page is not None
        with _opened(page.parent.filehandle):
            segments = page.segments(maxworkers=1, buffersize=BAND_BYTES)
            for segment, (sample, z, y, x, _), _ in segments:
                if segment is not None:  # tiles reach past the edges
                    part = segment[: layout.depth - z, : layout.height - y, : layout.width - x]
                    window = [slice(n, n + m) for n, m in zip((z, y, x), part.shape, strict=False)]
                    unpacked[index, sample, *window] = part
    unpacked.shape = shape
    return unpacked


@contextmanager
def _opened(handle: Any) -> Iterator[None]:
    """The other files of a multi-file OME-TIFF are kept closed."""
    was_closed = handle.closed
    handle.open()
    yield
    if was_closed:
        handle.close()


def _converted(path: Path, layout: Layout, on_disk: bool) -> tuple[Pixels, Pixels | None]:
    """Convert, turn and split the stored samples, one band of rows at a time."""
    height, width, turn = layout.height, layout.width, layout.orientation
    stored = _stored(path, layout, (layout.count // layout.depth, *layout.page.shaped), on_disk)
    size = (*layout.planes, *((width, height) if turn in convert.TRANSPOSE else (height, width)))
    allocate: Any = DiskArray.temporary if on_disk else np.empty
    pixels = allocate((*size, layout.colours), layout.header.dtype)
    alpha = allocate(size, pixels.dtype) if layout.has_alpha else None
    for index, plane in enumerate(np.ndindex(layout.planes[: -1 if layout.channels > 1 else None])):
        page, z = divmod(index, layout.depth)
        for rows in bands(height, width * layout.stored * layout.dtype.itemsize):
            band = np.moveaxis(stored[page, :, z, rows], 0, -1).reshape(-1, width, layout.stored)
            band = convert.upright(layout.intensities(band), turn)
            if turn in convert.FLIP_ROWS:
                rows = slice(height - rows.stop, height - rows.start)
            window = (slice(None), rows) if turn in convert.TRANSPOSE else (rows, slice(None))
            if layout.channels > 1:
                pixels[*plane, :, *window, 0] = np.moveaxis(band, -1, 0)
            else:
                pixels[*plane, *window] = band[..., : layout.colours]
            if alpha is not None:
                alpha[*plane, *window] = band[..., -1]
    return pixels, alpha
