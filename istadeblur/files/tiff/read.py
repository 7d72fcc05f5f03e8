"""Read a TIFF of any layout, in bounded memory if asked, and refuse one that is cut short."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import PHOTOMETRIC

from istadeblur.arrays import Array, Pixels, Shape
from istadeblur.errors import InputError
from istadeblur.files import series
from istadeblur.files.disk import BAND_BYTES, DiskArray, GappedArray, bands
from istadeblur.files.microscopy import ome
from istadeblur.files.microscopy.ome_optics import read_optics, settings_of
from istadeblur.files.microscopy.processing import deconvolved_by
from istadeblur.files.photo.everyday import decode, open_image
from istadeblur.files.photo.placement import FLIP_ROWS, TRANSPOSE
from istadeblur.files.photo.tags import as_read
from istadeblur.files.picture import Header, Metadata, Picture
from istadeblur.files.samples import to_picture, upright
from istadeblur.files.tiff.contents import Contents, read_contents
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


def _layouts(path: Path, contents: Contents) -> list[Layout]:
    """Those after the first may be masks and the like, and are then left out."""
    first, *others = (Layout(contents.tiff, each) for each in contents.series)
    if first.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save their magnitude instead.")
    if first.photometric > PHOTOMETRIC.ICCLAB:
        raise InputError(f"{path} is raw or log-encoded; develop it to an RGB TIFF first.")
    return [first, *others]


def _is_picture(layout: Layout) -> bool:
    is_usual = layout.dtype.kind != "c" and layout.photometric <= PHOTOMETRIC.ICCLAB
    return is_usual and not layout.page.is_mask


def _groups(contents: Contents, layouts: list[Layout], numbers: Iterable[int]) -> list[list[int]]:
    """Only OME says that series were taken alike."""
    settings: dict[int, object] = {n: n for n in numbers if not n or _is_picture(layouts[n])}
    images = [] if contents.ome is None else contents.ome.findall("{*}Image")
    for number in settings:
        layout = layouts[number]
        is_simple = set(layout.axes) <= set("TCZ") and layout.is_plain and not layout.has_gaps
        if contents.ome is not None and is_simple:
            stated = settings_of(contents.ome, images[number])
            settings[number] = layout.axes, layout.planes, layout.header, stated
    return series.group(settings)


def read_header(path: Path) -> Header:
    with _refusing_lost_planes(), path.open("rb") as file:
        layouts = _layouts(path, contents := read_contents(file, path))
        first, header = _groups(contents, layouts, range(len(layouts)))[0], layouts[0].header
        return header._replace(planes=header.planes * len(first))


def read(path: Path, memory: int | None = None, asked: str | None = None) -> Picture:
    with _refusing_lost_planes(), path.open("rb") as file:
        layouts = _layouts(path, contents := read_contents(file, path))
        names = [(each.series.name,) for each in layouts]
        known = names if contents.ome is None else ome.image_names(contents.ome)
        numbers = series.choose(path, known, asked)
        if not (groups := _groups(contents, layouts, numbers)):
            raise InputError(f"Series {asked} of {path} is no picture; choose another.")
        used = [layouts[number] for group in groups for number in group]
        if max(map(_end_of_pixels, used)) > contents.tiff.filehandle.size:
            raise ValueError("the file ends before its pixels do")
        on_disk = series.stay_on_disk(path, [each.header for each in used], memory)

        def picture(group: list[int]) -> Picture:
            layout, xml = layouts[group[0]], None
            if contents.ome is not None:
                xml = ElementTree.tostring(ome.with_images(contents.ome, group), "unicode")
            metadata = as_read(read_metadata(file, contents.tiff, layout, xml), layout.orientation)
            pixels, alpha = _pixels(path, [layouts[number] for number in group], on_disk)
            return Picture(
                pixels,
                "P" + layout.axes if group[1:] else layout.axes,
                alpha,
                replace(metadata, series={number: known[number][0] for number in group}),
                counts=True,
                nodata=layout.nodata,
                mosaic_side=layout.mosaic_side,
                optics=read_optics(metadata.ome) if metadata.ome else None,
                deconvolved_by=deconvolved_by(metadata),
            )

        warnings = _left_out(path, contents, used, len(numbers) - len(used))
        return series.joined(list(map(picture, groups)), list(warnings))


def _pixels(path: Path, layouts: list[Layout], on_disk: bool) -> tuple[Pixels, Pixels | None]:
    """And the alpha."""
    layout, alpha = layouts[0], None
    shape = (*layout.planes, layout.height, layout.width, layout.colours)
    if layouts[1:]:
        pixels = series.allocator(on_disk)((len(layouts), *shape), layout.header.dtype)
        for position, each in enumerate(layouts):
            own = _pixels(path, [each], on_disk)[0]
            for plane in np.ndindex(layout.planes):
                for rows in bands(layout.height, layout.header.row_bytes):
                    pixels[position, *plane, rows] = own[*plane, rows]
    elif layout.needs_libtiff:
        pixels, alpha = _through_pillow(path, layout)
    elif layout.is_plain:
        pixels = _stored(path, layout, shape, on_disk)
    else:
        pixels, alpha = _converted(path, layout, on_disk)
    if layout.has_gaps:
        is_recorded = np.array([page is not None for page in layout.series])
        pages = layout.planes[: -1 if layout.channels > 1 else None]
        is_recorded = is_recorded.reshape(*pages, *[1] * (len(shape) - len(pages)))
        pixels = GappedArray(pixels, np.broadcast_to(is_recorded, pixels.shape))
    return pixels, alpha


def _end_of_pixels(layout: Layout) -> int:
    pages = layout.series
    if pages.dataoffset is not None:
        return pages.dataoffset + pages.nbytes
    recorded = (page for page in pages if page is not None)
    return max(int(np.add(page.dataoffsets, page.databytecounts).max()) for page in recorded)


def _left_out(path: Path, contents: Contents, used: list[Layout], unused: int) -> Iterator[str]:
    if unused:
        yield f"{path} also holds {unused} masks or raw pages; they are left out."
    if dropped := max(layout.dropped for layout in used):
        yield f"{path} has {dropped} more channels than colour and alpha; they are left out."
    if not contents.is_whole:
        yield (
            f"{path} is part of a larger OME data set, or of an interrupted one; "
            "only its own planes are used."
        )


def _through_pillow(path: Path, layout: Layout) -> tuple[Pixels, Pixels | None]:
    with open_image(path) as image:
        samples = decode(image, [page.index for page in layout.series if page is not None])
    picture = to_picture(samples.reshape(*layout.planes, *samples.shape[1:]), "", Metadata())
    return picture.pixels, picture.alpha


def _stored(path: Path, layout: Layout, shape: Shape, on_disk: bool) -> Pixels:
    """The series' samples in the order of the file, under any `shape` of that size."""
    pages, page_shape = layout.series, layout.page.shaped
    if not on_disk:
        loaded: Array = pages.asarray().reshape(shape)
        return loaded
    dtype = layout.dtype.newbyteorder(layout.page.parent.byteorder)
    if pages.dataoffset is not None:
        return DiskArray(path.open("rb", buffering=0), shape, dtype, pages.dataoffset)
    unpacked = DiskArray.temporary((len(pages), *page_shape), layout.dtype)
    for index, page in enumerate(pages):
        if page is None:
            continue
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
    allocate = series.allocator(on_disk)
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
