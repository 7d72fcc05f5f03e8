"""FITS, through the optional astropy: the first image HDU, with rows in file order."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from istadeblur.arrays import Shape
from istadeblur.errors import InputError
from istadeblur.files.disk import bands
from istadeblur.files.picture import NUMBERS, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import to_picture

SIGNATURE = rb"(\x1f\x8b)?SIMPLE *="  # astropy unzips by itself
BLOCK_BYTES = 2880
DTYPE_OF_BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# These describe how the old values were stored, and would be false for the new ones.
STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, int]]:
    """The file's HDUs, and the index of the first image."""
    from astropy.io import fits

    # Given a name, astropy would download anything that looks like a URL.
    with path.open("rb") as file, fits.open(file, memmap=False, ignore_missing_end=True) as hdus:
        index = next((n for n, hdu in enumerate(hdus) if _is_image(hdu)), None)
        if index is None:
            raise InputError(f"{path} holds no image, or is cut short; choose another file.")
        yield hdus, index


def _is_image(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.shape and all(hdu.shape))


def _planes_and_size(hdu: Any) -> tuple[list[int], int, int]:
    shape: Shape = (1, *hdu.shape)
    *planes, height, width = shape
    return [length for length in planes if length > 1], height, width


def read_header(path: Path) -> Header:
    with _open(path) as (hdus, index):
        planes, height, width = _planes_and_size(hdus[index])
        cards = hdus[index].header
    dtype, zero = np.dtype(DTYPE_OF_BITPIX[cards["BITPIX"]]), cards.get("BZERO", 0)
    if (cards.get("BSCALE", 1), zero) == (1, -np.iinfo(dtype).min if dtype.kind == "i" else -128):
        dtype = np.dtype(f"{'u' if zero > 0 else 'i'}{dtype.itemsize}")  # only the sign differs
    elif cards.get("BSCALE", 1) != 1 or zero or "BLANK" in cards:
        dtype = np.promote_types(dtype, np.float32)
    return Header(math.prod(planes), height, width, 1, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with _open(path) as (hdus, index):
        hdu = hdus[index]
        planes, height, width = _planes_and_size(hdu)
        cards, shape = hdu.header.copy(), hdu.shape
        is_float = cards["BITPIX"] < 0
        samples = hdu.data.reshape(*planes, height, width, 1)
        blank = cards.get("BLANK")
        if samples.dtype.kind != "f" and isinstance(blank, int):  # astropy skips unsigned data
            missing = samples == blank + int(cards.get("BZERO", 0))
            samples = np.where(missing, np.float32("nan"), samples) if missing.any() else samples
        images = sum(map(_is_image, hdus))
        shell = _without_data(hdus, index, cards)
    metadata = Metadata(fits=shell, fits_index=index, fits_shape=shape)
    picture = to_picture(samples, "Q" * len(planes), metadata)
    warning = f"{path} holds {images} images; only the first is processed."
    return replace(
        picture,
        warnings=(warning,) * (images > 1),
        counts=True,
        own_units=True,
        # The standard allows BLANK only for integers, but some programs state it for floats.
        nodata=blank if is_float and isinstance(blank, int | float) else None,
        is_mosaic=_is_mosaic(cards, shape),
    )


def _is_mosaic(cards: Any, shape: Shape) -> bool:
    """The card often stays in a file whose three colours have since been separated."""
    patterns = (str(cards.get(name, "")).strip().upper() for name in ("BAYERPAT", "COLORTYP"))
    return shape[:-2] != (3,) and any(re.fullmatch("[RGBCMY]{4,}", each) for each in patterns)


def _without_data(hdus: Any, index: int, cards: Any) -> bytes:
    from astropy.io import fits

    for name in STALE_CARDS:
        cards.remove(name, ignore_missing=True, remove_all=True)
    hdus[index] = (fits.ImageHDU if index else fits.PrimaryHDU)(header=cards)
    shell = io.BytesIO()
    hdus.writeto(shell, output_verify="silentfix+ignore")
    return shell.getvalue()


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    """astropy makes the header; the data is streamed, and the other HDUs are copied."""
    from astropy.io import fits

    metadata, pixels, header = picture.metadata, picture.pixels, picture.header
    planes = pixels.shape[:-3] + ((3,) if pixels.shape[-1] == 3 else ())
    if math.prod(planes) == math.prod(metadata.fits_shape[:-2]) and metadata.fits:
        planes = metadata.fits_shape[:-2]  # the coordinates count axes of length 1 too
    stand_in = np.broadcast_to(header.dtype.type(0), (*planes, header.height, header.width))
    shell = metadata.fits or fits.PrimaryHDU().header.tostring().encode()
    with fits.open(io.BytesIO(shell)) as hdus:
        old = hdus[metadata.fits_index]
        place, cards = old.fileinfo(), type(old)(stand_in, old.header).header
    if "EXTEND" in old.header:
        cards.set("EXTEND", True, after=f"NAXIS{stand_in.ndim}")
    if metadata.is_resampled:
        _move_coordinates(cards, metadata.origin, metadata.factor)

    file.write(shell[: place["hdrLoc"]] + cards.tostring().encode("ascii", "replace"))
    for *plane, colour in np.ndindex(*pixels.shape[:-3], pixels.shape[-1]):
        for rows in bands(header.height, header.row_bytes):
            band = pixels[*plane, rows, :, colour].astype(header.dtype.newbyteorder(">"), order="C")
            if cards.get("BZERO"):  # FITS stores the other signedness by flipping the top bit
                band.view(np.uint8)[:, :: band.itemsize] ^= 0x80
            file.write(band.data)
    file.write(bytes(-stand_in.nbytes % BLOCK_BYTES) + shell[place["datLoc"] :])


def _move_coordinates(cards: Any, origin: tuple[float, float], factor: float) -> None:
    """Keep every star at its sky position after a crop or a change of scale."""
    if not any(name.startswith(("CD1_", "CD2_")) for name in cards):
        for name in ("CDELT1", "CDELT2") if "CRPIX1" in cards else ():
            cards.setdefault(name, 1.0)
    for name, value in list(cards.items()):
        if not isinstance(value, int | float):
            continue
        if axis := re.fullmatch(r"CRPIX([12])[A-Z]?", name):
            # Pixel 1 is centred on 1, so the picture's edge lies at 0.5.
            cards[name] = (value - 0.5 - origin[-int(axis[1])]) * factor + 0.5
        elif re.fullmatch(r"(CDELT|CD\d_)[12][A-Z]?", name):
            cards[name] = value / factor
        elif powers := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", name):  # SIP distortion
            cards[name] = value * factor ** (1 - int(powers[1]) - int(powers[2]))


FITS = Format(
    "FITS",
    Reader(SIGNATURE, read_header, read, (".fz", ".fits.gz", ".fit.gz", ".fts.gz")),
    Writer((".fits", ".fit", ".fts"), write, NUMBERS, ("FITS header",), (1, 3), planes=True),
    extra=("fits", "astropy"),
    streams_out=True,
)
