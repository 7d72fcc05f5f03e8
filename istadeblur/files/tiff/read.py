"""Read a TIFF of any layout, in bounded memory if asked, and refuse one that is cut short."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from istadeblur.arrays import Array, Pixels, Shape
from istadeblur.errors import InputError
from istadeblur.files.disk import BAND_BYTES, DiskArray, bands
from istadeblur.files.microscopy.ome_optics import read_optics
from istadeblur.files.photo.everyday import decode, open_image
from istadeblur.files.photo.tags import FLIP_ROWS, TRANSPOSE, as_read
from istadeblur.files.picture import Header, Metadata, Picture
from istadeblur.files.samples import to_picture, upright
from istadeblur.files.tiff.layout import Layout
from istadeblur.files.tiff.metadata import read_metadata

# tifffile logs these faults and carries on with what it has found.
LOST_PLANES = re.compile(
    r"invalid (page )?offset|corrupted (tag list|file)|failed to reshape|missing data offset"
)
FILTERS_LOCK = threading.Lock()


@contextmanager
def _refusing_lost_planes() -> Iterator[None]:
    thread, faults = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and LOST_PLANES.search(record.getMessage()):
            faults.append(record)
        return True

    # A new list each time, since other threads may be walking the old one.
    logger = logging.getLogger("tifffile")
    with FILTERS_LOCK:
        logger.filters = [*logger.filters, note]
    try:
        yield
    finally:
        with FILTERS_LOCK:
            logger.filters = [other for other in logger.filters if other is not note]
    if faults:
        raise ValueError("planes are missing")


def _open(file: BinaryIO, path: Path) -> tuple[TiffFile, Layout]:
    tiff = TiffFile(file, _multifile=False, is_mmstack=False, is_ndtiff=False)
    if not tiff.series:
        raise ValueError("no pages")
    is_page_by_page = len(tiff.series) > 1 and len({series.shape for series in tiff.series}) == 1
    if (tiff.is_shaped and is_page_by_page) or _is_part_of_a_set(tiff):
        file.seek(0)
        tiff = TiffFile(file, is_shaped=False, is_ome=False, is_mmstack=False, is_ndtiff=False)
    layout = Layout(tiff)
    if layout.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save their magnitude instead.")
    if layout.photometric > PHOTOMETRIC.ICCLAB:
        raise InputError(f"{path} is raw or log-encoded; develop it to an RGB TIFF first.")
    return tiff, layout


def _is_part_of_a_set(tiff: TiffFile) -> bool:
    """OME may describe planes that lie in other files, or that were never recorded."""
    return tiff.series[0].kind == "ome" and any(page is None for page in tiff.series[0])


def read_header(path: Path) -> Header:
    with _refusing_lost_planes(), path.open("rb") as file:
        return _open(file, path)[1].header


def read(path: Path, memory: int | None = None) -> Picture:
    with _refusing_lost_planes(), path.open("rb") as file:
        tiff, layout = _open(file, path)
        if _end_of_pixels(layout) > tiff.filehandle.size:
            raise ValueError("the file ends before its pixels do")
        on_disk = memory is not None and layout.header.nbytes > memory
        if layout.needs_libtiff:
            pixels, alpha = _through_pillow(path, layout)
        elif layout.is_plain:
            shape = (*layout.planes, layout.height, layout.width, layout.colours)
            pixels, alpha = _stored(path, layout, shape, on_disk), None
        else:
            pixels, alpha = _converted(path, layout, on_disk)
        metadata = as_read(read_metadata(file, tiff, layout), layout.orientation)
        warnings = tuple(_left_out(path, tiff, layout))
        picture = Picture(pixels, layout.axes, alpha, metadata, warnings, counts=True)
        optics = read_optics(metadata.ome) if metadata.ome else None
        return replace(picture, nodata=layout.nodata, mosaic_side=layout.mosaic_side, optics=optics)


def _end_of_pixels(layout: Layout) -> float:
    series = layout.series
    if series.dataoffset is not None:
        return series.dataoffset + series.nbytes
    return max(
        math.inf if page is None else int(np.add(page.dataoffsets, page.databytecounts).max())
        for page in series
    )


def _left_out(path: Path, tiff: TiffFile, layout: Layout) -> Iterator[str]:
    if others := sum(s is not layout.series and not s.keyframe.is_reduced for s in tiff.series):
        yield f"{path} holds {others + 1} separate pictures or stacks; only the first is used."
    if layout.dropped:
        yield f"{path} has {layout.dropped} more channels than colour and alpha; they are left out."
    if tiff.pages.first.is_ome and layout.series.kind != "ome":
        yield f"{path} is part of a larger OME data set; only its own planes are used."


def _through_pillow(path: Path, layout: Layout) -> tuple[Pixels, Pixels | None]:
    with open_image(path) as image:
        samples = decode(image, [page.index for page in layout.series if page is not None])
    picture = to_picture(samples.reshape(*layout.planes, *samples.shape[1:]), "", Metadata())
    return picture.pixels, picture.alpha


def _stored(path: Path, layout: Layout, shape: Shape, on_disk: bool) -> Pixels:
    """The series' samples in the order of the file, under any `shape` of that size."""
    series, page_shape = layout.series, layout.page.shaped
    if not on_disk:
        loaded: Array = series.asarray().reshape(shape)
        return loaded
    dtype = layout.dtype.newbyteorder(layout.page.parent.byteorder)
    if series.dataoffset is not None:
        return DiskArray(path.open("rb", buffering=0), shape, dtype, series.dataoffset)
    unpacked = DiskArray.temporary((len(series), *page_shape), layout.dtype)
    for index, page in enumerate(series):
        assert page is not None
        if layout.page.is_final:  # uncompressed, and perhaps one vast strip
            raw = DiskArray(path.open("rb", buffering=0), page_shape, dtype, page.dataoffsets[0])
            for rows in bands(layout.height, layout.width * layout.stored * dtype.itemsize):
                unpacked[index, :, :, rows] = raw[:, :, rows]
            continue
        for segment, (sample, z, y, x, _), _ in page.segments(maxworkers=1, buffersize=BAND_BYTES):
            if segment is not None:  # tiles reach past the edges
                part = segment[: layout.depth - z, : layout.height - y, : layout.width - x]
                window = [slice(n, n + m) for n, m in zip((z, y, x), part.shape, strict=False)]
                unpacked[index, sample, *window] = part
    unpacked.shape = shape
    return unpacked


def _converted(path: Path, layout: Layout, on_disk: bool) -> tuple[Pixels, Pixels | None]:
    """Convert, turn and split the stored samples, one band of rows at a time."""
    height, width, turn = layout.height, layout.width, layout.orientation
    stored = _stored(path, layout, (layout.count // layout.depth, *layout.page.shaped), on_disk)
    size = (*layout.planes, *((width, height) if turn in TRANSPOSE else (height, width)))
    allocate: Any = DiskArray.temporary if on_disk else np.empty
    pixels = allocate((*size, layout.colours), layout.header.dtype)
    alpha = allocate(size, pixels.dtype) if layout.has_alpha else None
    for index, plane in enumerate(np.ndindex(layout.planes[: -1 if layout.channels > 1 else None])):
        page, z = divmod(index, layout.depth)
        for rows in bands(height, width * layout.stored * layout.dtype.itemsize):
            band = np.moveaxis(stored[page, :, z, rows], 0, -1).reshape(-1, width, layout.stored)
            band = upright(layout.intensities(band), turn)
            if turn in FLIP_ROWS:
                rows = slice(height - rows.stop, height - rows.start)
            window = (slice(None), rows) if turn in TRANSPOSE else (rows, slice(None))
            if layout.channels > 1:
                pixels[*plane, :, *window, 0] = np.moveaxis(band, -1, 0)
            else:
                pixels[*plane, *window] = band[..., : layout.colours]
            if alpha is not None:
                alpha[*plane, *window] = band[..., -1]
    return pixels, alpha
