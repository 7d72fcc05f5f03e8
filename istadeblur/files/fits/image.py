"""FITS, through the optional astropy: the first image HDU, with rows in file order."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from istadeblur.arrays import Shape
from istadeblur.errors import InputError
from istadeblur.files.disk import bands
from istadeblur.files.fits import bayer, extensions, sky
from istadeblur.files.fits.extensions import BLOCK_BYTES, is_image, is_preview
from istadeblur.files.picture import NUMBERS, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import to_picture

SIGNATURE = rb"(\x1f\x8b)?SIMPLE *="  # astropy unzips by itself
HISTORY_WIDTH = 72
DTYPE_OF_BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# Cards by which programs say that the third axis is red, green and blue. The first is ours.
COLOUR_CARDS = ("CTYPE3", "COLORSPC", "CSPACE")
# These describe how the old values were stored, and would be false for the new ones.
STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, int]]:
    """The file's HDUs, and the index of the first image."""
    from astropy.io import fits

    # Given a name, astropy would download anything that looks like a URL.
    with path.open("rb") as file, fits.open(file, memmap=False, ignore_missing_end=True) as hdus:
        index = next((n for n, hdu in enumerate(hdus) if is_image(hdu)), None)
        if index is None:
            raise InputError(f"{path} holds no image, or is cut short; choose another file.")
        yield hdus, index


def _layout(hdu: Any) -> tuple[list[int], int, int, int]:
    """The lengths of the plane axes, the height, the width and the colours."""
    shape: Shape = (1, 1, *hdu.shape)
    *planes, height, width = shape
    is_named = any(
        str(hdu.header.get(name)).strip().upper() in ("RGB", "SRGB") for name in COLOUR_CARDS
    )
    colours = planes.pop() if is_named and planes[-1] == 3 else 1
    return [length for length in planes if length > 1], height, width, colours


def read_header(path: Path) -> Header:
    with _open(path) as (hdus, index):
        planes, height, width, colours = _layout(hdus[index])
        cards = hdus[index].header
    dtype, zero = np.dtype(DTYPE_OF_BITPIX[cards["BITPIX"]]), cards.get("BZERO", 0)
    if (cards.get("BSCALE", 1), zero) == (1, -np.iinfo(dtype).min if dtype.kind == "i" else -128):
        dtype = np.dtype(f"{'u' if zero > 0 else 'i'}{dtype.itemsize}")  # only the sign differs
    elif cards.get("BSCALE", 1) != 1 or zero or "BLANK" in cards:
        dtype = np.promote_types(dtype, np.float32)
    return Header(math.prod(planes), height, width, colours, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with _open(path) as (hdus, index):
        hdu = hdus[index]
        planes, height, width, colours = _layout(hdu)
        cards, shape = hdu.header.copy(), hdu.shape
        is_float = cards["BITPIX"] < 0
        around = extensions.around(path, hdus, index)
        samples = np.moveaxis(hdu.data.reshape(*planes, colours, height, width), -3, -1)
        blank = cards.get("BLANK")
        if samples.dtype.kind != "f" and isinstance(blank, int):  # astropy skips unsigned data
            missing = samples == blank + int(cards.get("BZERO", 0))
            samples = np.where(missing, np.float32("nan"), samples) if missing.any() else samples
        images = sum(is_image(each) and not is_preview(each) for each in hdus)
    metadata = Metadata(
        fits=_without_data(cards, is_primary=index == 0),
        fits_around=around,
        fits_shape=shape,
        rows_run_upward=str(cards.get("ROWORDER")).strip().upper() != "TOP-DOWN",
    )
    picture = to_picture(samples, "Q" * len(planes), metadata)
    warning = f"{path} holds {images} images; only the first is processed."
    return replace(
        picture,
        warnings=(warning,) * (images > 1),
        counts=True,
        own_units=True,
        # The standard allows BLANK only for integers, but some programs state it for floats.
        nodata=blank if is_float and isinstance(blank, int | float) else None,
        # The card often stays in a file whose three colours have since been separated.
        mosaic_side=0 if shape[:-2] == (3,) else bayer.side(cards),
    )


def _without_data(cards: Any, *, is_primary: bool) -> bytes:
    from astropy.io import fits

    for name in STALE_CARDS:
        cards.remove(name, ignore_missing=True, remove_all=True)
    hdu = (fits.PrimaryHDU if is_primary else fits.ImageHDU)(header=cards)
    hdu.verify("silentfix+ignore")
    return bytes(hdu.header.tostring().encode("ascii", "replace"))


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    """astropy makes the header; the data is streamed, and the other HDUs are copied."""
    pixels, header, cards = picture.pixels, picture.header, _cards(picture)
    before, after = picture.metadata.fits_around[0], extensions.following(picture)
    file.write(before + cards.tostring().encode("ascii", "replace"))
    for *plane, colour in np.ndindex(*pixels.shape[:-3], pixels.shape[-1]):
        for rows in bands(header.height, header.row_bytes):
            band = pixels[*plane, rows, :, colour].astype(header.dtype.newbyteorder(">"), order="C")
            if cards.get("BZERO"):  # FITS stores the other signedness by flipping the top bit
                band.view(np.uint8)[:, :: band.itemsize] ^= 0x80
            file.write(band.data)
    file.write(bytes(-header.nbytes % BLOCK_BYTES) + after)


def _cards(picture: Picture) -> Any:
    from astropy.io import fits

    metadata, header = picture.metadata, picture.header
    planes = picture.pixels.shape[:-3] + ((3,) if header.samples == 3 else ())
    if math.prod(planes) == math.prod(metadata.fits_shape[:-2]) and metadata.fits:
        planes = metadata.fits_shape[:-2]  # the coordinates count axes of length 1 too
    stand_in = np.broadcast_to(header.dtype.type(0), (*planes, header.height, header.width))
    before, after = metadata.fits_around
    cards = (fits.ImageHDU if before else fits.PrimaryHDU)(stand_in, _given_cards(picture)).header
    if after and not before:
        cards.set("EXTEND", True, after=f"NAXIS{stand_in.ndim}")
    if metadata.fits and picture.nodata is not None and header.dtype.kind == "f":
        cards["BLANK"] = picture.nodata
    if _is_reframed(picture):
        sky.move(cards, metadata.origin, metadata.factor)
        bayer.move(cards, metadata.origin, metadata.factor)
    return cards


def _is_reframed(picture: Picture) -> bool:
    """A crop at the first corner moves nothing, but still ends the detector's sections."""
    size = picture.metadata.size
    return picture.metadata.is_resampled or size not in (None, picture.pixels.shape[-3:-1])


def _given_cards(picture: Picture) -> Any:
    from astropy.io import fits

    if picture.metadata.fits:
        return fits.Header.fromstring(picture.metadata.fits)
    # Rows are never reordered, so those of any other format are said to run downward.
    colours = {COLOUR_CARDS[0]: "RGB"} if picture.pixels.shape[-1] == 3 else {}
    return fits.Header({"ROWORDER": "TOP-DOWN"} | colours)


def with_history(picture: Picture, line: str) -> bytes:
    """Its header, with the line in HISTORY cards that break between words."""
    cards, plain = _given_cards(picture), line.encode("ascii", "backslashreplace").decode()
    for part in textwrap.wrap(plain, HISTORY_WIDTH, subsequent_indent="  ", break_on_hyphens=False):
        cards.add_history(part)
    return bytes(cards.tostring().encode("ascii", "replace"))


def _leaves_out(picture: Picture, name: str) -> Iterator[str]:
    from astropy.io import fits

    if picture.metadata.fits and _is_reframed(picture):
        yield from sky.unmovable(fits.Header.fromstring(picture.metadata.fits)).values()


FITS = Format(
    "FITS",
    Reader(SIGNATURE, read_header, read, (".fz", ".fits.gz", ".fit.gz", ".fts.gz")),
    Writer(
        (".fits", ".fit", ".fts"),
        write,
        NUMBERS,
        ("FITS header", "further FITS extensions"),
        (1, 3),
        planes=True,
        leaves_out=_leaves_out,
    ),
    extra=("fits", "astropy"),
    streams_out=True,
)
